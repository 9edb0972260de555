"""Bringing Nova, Placement and Neutron to what Blazar's tables say.

Each step compares what should be with what is, so it can be repeated after any crash or outage.
It takes no lock, and touches only what bears a reservation's id.
"""
