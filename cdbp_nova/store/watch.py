"""The recorded topologies, for a reader that must go on without the store."""

from oslo_config import cfg
from oslo_log import log

from cdbp_nova.common.serial import SerialCalls
from cdbp_nova.common.throttle import Throttle
from cdbp_nova.conf import database as options
from cdbp_nova.model import CDBPError
from cdbp_nova.store import Store
from cdbp_nova.store.topologies import Records

LOG = log.getLogger(__name__)

_PATIENCE = 2


class TopologyWatch:
    """Hardware seldom changes, so the last answer stands while the store gives none."""

    def __init__(self, conf: cfg.ConfigOpts) -> None:
        options.register_opts(conf)
        self._conf, self._calls, self._throttle = conf, SerialCalls(_PATIENCE), Throttle(LOG, 600)
        self._store: Store | None = None
        self._last: Records = {}

    def read(self) -> Records:
        """Never raises, and waits for two seconds at the most."""
        if self._conf[options.GROUP].connection:
            try:
                self._calls.call(self._refresh, _PATIENCE)
            except CDBPError as error:
                self._throttle.warn("cells", "Cannot read the hosts' NUMA cells: %s", error)
        return self._last

    def _refresh(self) -> None:
        self._store = self._store or Store.from_conf(self._conf)
        self._last = self._store.topologies.read()
