"""Our Blazar plugins in Blazar's real manager, on SQLite, with the fake cloud."""

# Blazar must be imported after this has given it a configuration of its own.
import tests.unit.blazar.conftest  # noqa: F401
