from tests.unit.sources.cloud.server import api  # noqa: F401
