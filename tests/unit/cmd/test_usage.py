import importlib.metadata
import types

import pytest
from blazarclient.base import RequestManager
from blazarclient.exception import BlazarClientException
from osc_lib.exceptions import CommandError

from tests.unit.sources.cloud import server

api = server.api


def usage(api, *arguments):
    manager = RequestManager(f"{api.url}/reservation", api.token, "test")
    blazar = types.SimpleNamespace(lease=types.SimpleNamespace(request_manager=manager))
    app = types.SimpleNamespace(client_manager=types.SimpleNamespace(reservation=blazar))
    points = importlib.metadata.entry_points(group="openstack.reservation.v1")
    command = points["reservation_usage"].load()(app, None)
    columns, rows = command.take_action(command.get_parser("usage").parse_args(arguments))
    return [dict(zip(columns, row, strict=True)) for row in rows]


def test_the_hours_are_listed_and_only_what_was_given_is_asked(api):
    api.usage = lambda query: [server.hours("art", "VGPU", 10 / 3, 2, 0)]
    assert usage(api) == [server.hours("art", "VGPU", 3.33, 2, 0)]
    usage(api, "--all-projects", "--start-date", "2040-01-01 00:00", "--end-date", "a&b")
    assert api.usage_queries == [
        {},
        {"start": "2040-01-01 00:00", "end": "a&b", "all_projects": "true"},
    ]


def test_a_cloud_without_the_ledger_says_so_and_other_refusals_keep_their_words(api):
    with pytest.raises(CommandError, match="keeps no record of usage"):
        usage(api)
    for status, words in ((404, "Run cdbp db sync."), (403, "Not authorized")):
        api.faults["/reservation/usage"] = lambda s=status, w=words: (s, {"error_message": w})
        with pytest.raises(BlazarClientException, match=words):
            usage(api)
