"""Files for the readers, saved in a test's own folder."""

import datetime

import pytest

from cdbp_nova.model import InputError
from cdbp_nova.sources.files import ReadOptions, read_inventory, read_requests


def utc(text):
    return datetime.datetime.fromisoformat(text + "Z").timestamp()


class Folder:
    def __init__(self, path):
        self.path = path

    def save(self, content, name="input.csv"):
        path = self.path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def leases(self, content, pool=None, name="input.csv", **options):
        return read_requests(self.save(content, name), ReadOptions(**options), pool)

    def request(self, content, **options):
        return self.leases(content, **options).requests[0]

    def inventory(self, content, **options):
        return read_inventory(self.save(content), ReadOptions(**options))

    def refusal(self, content, read=None, **options):
        """The message, after the file's name, which it must begin with."""
        with pytest.raises(InputError) as caught:
            (read or self.leases)(content, **options)
        assert caught.value.source.startswith(str(self.path))
        return str(caught.value).removeprefix(caught.value.source).lstrip(",: ")


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)
