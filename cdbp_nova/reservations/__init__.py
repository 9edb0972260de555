"""Who gets which hosts, and when. No Blazar, no database and no clock.

The time, the suitable hosts and the solver with its budget are passed in.
"""
