import pymysql
import pytest

from cdbp_nova import conf
from cdbp_nova.model import UnavailableError
from cdbp_nova.planner.election import Election


def test_the_lock_on_mariadb_logs_in_with_the_unescaped_password(site, monkeypatch):
    """tooz alone would send the %-escapes, which the store's library resolves."""
    logins = []

    def refuse(**arguments):
        logins.append((arguments["user"], arguments.get("passwd") or arguments["password"]))
        raise pymysql.OperationalError(1045, f"Access denied for {logins[-1][1]}")

    monkeypatch.setattr(pymysql, "Connect", refuse)
    site.plan("x,10,100,1,1")
    site.url = "mysql+pymysql://cdbp:p%40ss%2Fword@127.0.0.1/cdbp"
    site.configure()
    with pytest.raises(UnavailableError, match=r"Access denied for \*\*\*"):
        Election(conf.load([site.config]), site.store, "planner").try_lock()
    assert logins == [("cdbp", "p@ss/word")]
