"""Hosts, VMs and leases from a running cloud."""
