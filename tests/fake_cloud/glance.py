"""Images."""

from tests.fake_cloud.replies import found
from tools.lab.client import IMAGE_ID


class Glance:
    def __init__(self):
        self.images = {IMAGE_ID: {"id": IMAGE_ID, "status": "active", "min_ram": 0, "min_disk": 0}}

    def answer(self, call):
        return found(self.images, call.path[-1])
