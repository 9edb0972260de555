"""The cell rule: which VMs a host's NUMA cells hold, whichever cells nova-compute picks."""
