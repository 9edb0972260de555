"""The adapter between Blazar and ``cdbp_nova.reservations``: decide, commit, reconcile."""
