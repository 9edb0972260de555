"""`openstack reservation usage`, a command of the ordinary OpenStack client."""

import argparse
import urllib.parse
from collections.abc import Sequence
from typing import Any

from osc_lib import exceptions
from osc_lib.command import command

from cdbp_nova.cmd import client

_DATE = "<YYYY-MM-DD HH:MM>"
_NAMES = ("project_id", "resource_class")
_HOURS = ("booked_hours", "used_hours", "refused_hours")


class ShowUsage(command.Lister):
    """Tell how many hours of each resource your project has booked, used and been refused."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        add = parser.add_argument
        add(
            "--start-date",
            metavar=_DATE,
            help="From then, in UTC (default: 30 days before the end)",
        )
        add("--end-date", metavar=_DATE, help="Until then, in UTC (default now)")
        add("--all-projects", action="store_true", help="Of every project; for administrators")
        return parser

    def take_action(self, parsed_args: argparse.Namespace) -> tuple[Sequence[str], list[Any]]:
        given = {
            "start": parsed_args.start_date,
            "end": parsed_args.end_date,
            "all_projects": "true" if parsed_args.all_projects else None,
        }
        query = urllib.parse.urlencode({k: v for k, v in given.items() if v is not None})
        try:
            _, body = client.blazar(self.app.client_manager).get(f"/usage?{query}")
        except Exception as error:
            if client.lacks_route(error):
                raise exceptions.CommandError("This cloud keeps no record of usage.") from None
            raise
        return (*_NAMES, *_HOURS), [
            (*(row[name] for name in _NAMES), *(round(row[name], 2) for name in _HOURS))
            for row in body["usage"]
        ]
