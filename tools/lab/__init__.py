"""A cloud of real OpenStack services in a namespace of its own. See doc/source/lab.rst."""
