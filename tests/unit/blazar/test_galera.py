"""``benchmarks/galera.py`` races real managers on a real cluster."""

import types
from unittest import mock

import pytest
import sqlalchemy as sa

from cdbp_nova.blazar.repository import galera


@pytest.mark.parametrize(
    ("variables", "masks"),
    [
        ({"wsrep_on": "ON", "wsrep_sync_wait": "0"}, [[1]]),
        ({"wsrep_on": "ON", "wsrep_sync_wait": "6"}, [[7]]),
        ({"wsrep_on": "OFF", "wsrep_sync_wait": "0"}, []),
        ({}, []),
    ],
)
def test_a_managers_connections_to_galera_wait_for_earlier_writes(blazar, variables, masks):
    sent = []
    cursor = types.SimpleNamespace(execute=lambda *a: sent.append(a), fetchall=variables.items)
    connection = mock.MagicMock()
    connection.cursor().__enter__.return_value = cursor
    pool = sa.QueuePool(lambda: connection)
    for _ in range(2):
        pool.connect().close()
    assert sent[1:] == [("SET SESSION wsrep_sync_wait = %s", mask) for mask in masks]


def test_the_operators_own_setting_stands(blazar, monkeypatch):
    monkeypatch.setattr(galera, "read_after_writes", pytest.fail)
    blazar.set("database", mysql_wsrep_sync_wait=0)
    blazar.use_plugins("cdbp")
