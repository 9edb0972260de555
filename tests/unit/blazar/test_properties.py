"""Our parser of properties against Blazar's, and our matching against its database.

``CDBP_FUZZ`` is the number of examples, for a longer run.
"""

import contextlib
import json
import os

from blazar.db import api as db_api
from blazar.utils.plugins import convert_requirements
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cdbp_nova.rules.properties import conditions

EXAMPLES = int(os.environ.get("CDBP_FUZZ", "300"))
OPERATORS = st.sampled_from(["=", "==", "!=", "<", "<=", ">", ">="])
WORDS = OPERATORS | st.sampled_from(["and", "or", "$", "$a", "$a b", "a", "", "null", "[]"])
JUNK = st.recursive(
    WORDS | st.none() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=6,
)
EXPRESSIONS = st.recursive(
    st.tuples(OPERATORS, st.sampled_from(["$a", "$b", "$a b", "$"]), WORDS).map(list),
    lambda inner: st.lists(inner | inner.map(json.dumps), max_size=3).map(lambda t: ["and", *t]),
    max_leaves=8,
)


@st.composite
def texts(draw):
    text = json.dumps(draw(EXPRESSIONS | JUNK))
    if draw(st.integers(0, 3)) == 0:
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(st.text('[],"$\\{}a ', max_size=2)) + text[at + 1 :]
    return text


@settings(max_examples=EXAMPLES)
@given(texts())
def test_any_text_is_read_as_blazar_reads_it_or_refused_as_there(text):
    theirs = ours = None
    with contextlib.suppress(Exception):
        theirs = convert_requirements(text)
    with contextlib.suppress(ValueError):
        ours = [f"{each.key} {each.operator} {each.value}" for each in conditions(text)]
    assert ours == theirs


def test_the_hosts_that_match_are_those_that_blazar_finds(blazar):
    blazar.add_host("a", 4, rack="9")
    blazar.add_host("b", 8, rack="10", gpu="x")
    blazar.add_host("c", 16)
    hosts = blazar.call("physical:host:list_computehosts")
    values = {"$vcpus": ["4", "9"], "$rack": ["9", "10"], "$gpu": ["x"], "$service_name": ["b"]}
    pairs = st.sampled_from([(key, value) for key in values for value in values[key]])
    terms = st.recursive(
        st.builds(lambda operator, pair: [operator, *pair], OPERATORS, pairs),
        lambda inner: st.lists(inner, min_size=1, max_size=3).map(lambda t: ["and", *t]),
        max_leaves=4,
    )

    @settings(max_examples=EXAMPLES // 5, suppress_health_check=list(HealthCheck))
    @given(terms.map(json.dumps))
    def compare(text):
        theirs = db_api.host_get_all_by_queries(convert_requirements(text))
        ours = [host for host in hosts if all(each.holds(host) for each in conditions(text))]
        assert {host["id"] for host in ours} == {host["id"] for host in theirs}

    compare()
