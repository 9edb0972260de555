import hypothesis

# Seeded, so that a failure repeats; no deadline, since tests never time anything.
hypothesis.settings.register_profile(
    "cdbp",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("cdbp")
