"""Options. Each module has ``register_opts(conf)`` and ``list_opts()``; nothing is global."""

from cdbp_nova.conf.loading import load

__all__ = ["load"]
