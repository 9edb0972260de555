"""Making each read see what other managers have committed.

A node of Galera applies the others' writes a little later. The next holder of the lock would then
find room, or a limit, that has just been used up.
"""

from typing import Any

import sqlalchemy as sa

_SEEN = "cdbp_galera"


def read_after_writes() -> None:
    """As ``mysql_wsrep_sync_wait = 1``, which a server without Galera may refuse."""
    if not sa.event.contains(sa.Pool, "checkout", _wait_for_writes):
        sa.event.listen(sa.Pool, "checkout", _wait_for_writes)


def _wait_for_writes(connection: Any, record: Any, _: object) -> None:
    """Once for each connection, since a load balancer may give each another node."""
    if _SEEN in record.info or not hasattr(connection, "get_server_info"):  # MySQL's drivers
        return
    with connection.cursor() as cursor:
        cursor.execute("SHOW VARIABLES WHERE Variable_name IN ('wsrep_on', 'wsrep_sync_wait')")
        found = dict(cursor.fetchall())
        if found.get("wsrep_on") == "ON":
            cursor.execute("SET SESSION wsrep_sync_wait = %s", [int(found["wsrep_sync_wait"]) | 1])
    record.info[_SEEN] = True
