"""Requests and hosts from files as people save them, and back to CSV."""

from cdbp_nova.sources.files.options import ReadOptions
from cdbp_nova.sources.files.read import read_hosts, read_inventory, read_requests
from cdbp_nova.sources.files.write import write_hosts, write_requests

__all__ = [
    "ReadOptions",
    "read_hosts",
    "read_inventory",
    "read_requests",
    "write_hosts",
    "write_requests",
]
