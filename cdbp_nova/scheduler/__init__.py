"""The filter and the weigher that nova-scheduler loads."""

from oslo_config import cfg

from cdbp_nova.conf import database, scheduler

# Nova passes no configuration to a filter, so ours goes into its global one.
database.register_opts(cfg.CONF)
scheduler.register_opts(cfg.CONF)
