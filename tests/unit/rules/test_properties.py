import json

import pytest

from cdbp_nova.rules.properties import MAX_DEPTH, MAX_LENGTH, conditions

HOST = {"vcpus": 16, "availability_zone": "East", "status": None, "rack": "9", "gpu": "A100"}


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ([], True),
        ([">", "$vcpus", "9"], True),
        (["<=", "$vcpus", "15"], False),
        (["=", "$availability_zone", "east"], True),
        (["!=", "$availability_zone", "East"], False),
        (["==", "$status", "null"], True),
        (["!=", "$status", "null"], False),
        (["!=", "$status", "broken"], False),
        (["==", "$gpu", "A100"], True),
        (["==", "$gpu", "a100"], False),
        ([">", "$rack", "10"], True),
        (["!=", "$absent", "anything"], False),
        (["and", ["==", "$gpu", "A100"], [">=", "$vcpus", "16"]], True),
        (["and", ["==", "$gpu", "A100"], ["and", [">", "$vcpus", "16"]]], False),
        (["and", ["and", ["==", "$gpu", "A100"], [">", "$vcpus", "16"]]], True),
        (["and", '["==", "$gpu", "A100"]'], True),
    ],
)
def test_columns_compare_as_in_sql_and_capabilities_as_text(expression, expected):
    assert all(each.holds(HOST) for each in conditions(json.dumps(expression))) is expected


@pytest.mark.parametrize(
    "text", ["gpu", "{}", '["or", ["==", "$a", "b"]]', '["==", "gpu", "x"]', '[">", "$vcpus", 4]']
)
def test_what_blazar_refuses_is_refused(text):
    with pytest.raises(ValueError):
        conditions(text)


def nested(depth):
    return '["and",' * depth + '["==","$a","b"]' + "]" * depth


def test_a_request_is_limited_and_what_is_stored_is_not():
    longest = '["==","$a","b"]'.ljust(MAX_LENGTH)
    for text in (nested(MAX_DEPTH), longest):
        assert len(conditions(text, limited=True)) == 1
    for text, cause in (
        (nested(MAX_DEPTH + 1), "nested more than 8 deep"),
        (nested(200), "nested more than 8 deep"),
        (longest + " ", "longer than 16384"),
    ):
        with pytest.raises(ValueError, match=cause):
            conditions(text, limited=True)
        assert len(conditions(text)) == 1


def test_nesting_beyond_pythons_own_limit_is_refused():
    with pytest.raises(ValueError, match="nested"):
        conditions("[" * 16000)
