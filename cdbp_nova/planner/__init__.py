"""The daemon: read, solve, verify, publish."""

from cdbp_nova.planner.cycle import Planner

__all__ = ["Planner"]
