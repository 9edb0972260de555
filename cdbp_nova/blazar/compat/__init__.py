"""What we change in Blazar beyond its plugin interface, one patch a file.

Each file names the upstream fault, the releases that have it, and in ``INTERNALS`` what it relies
on. ``guard`` checks those before ``install`` applies anything.
"""
