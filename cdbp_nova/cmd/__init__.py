"""The `cdbp` and `cdbp-planner` commands."""
