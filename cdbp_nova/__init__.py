"""Pack reserved VMs onto the fewest hosts of an OpenStack cloud."""

__version__ = "0.1.0"
