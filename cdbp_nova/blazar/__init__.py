"""Blazar resource plugins that admit, repack and heal instance reservations."""
