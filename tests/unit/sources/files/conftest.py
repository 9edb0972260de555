from tests.unit.sources.files.saving import folder  # noqa: F401
