"""Demand, eligibility and occupancy: how Nova and Blazar count. No I/O."""
