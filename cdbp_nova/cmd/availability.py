"""`openstack reservation availability`, a command of the ordinary OpenStack client."""

import argparse
import math
import sys
import urllib.parse
from collections.abc import Sequence
from typing import Any

from osc_lib import exceptions
from osc_lib.command import command

from cdbp_nova.cmd import client
from cdbp_nova.cmd.arguments import duration


class ShowAvailability(command.Lister):
    """Tell when a reservation would fit, and how many of its VMs or hosts are free over time."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        client.add_reservation_arguments(parser)
        parser.add_argument(
            "--duration",
            type=duration,
            default=3600,
            metavar="<duration>",
            help="The lease's length, such as 90m, 4h or 2d (default 1h)",
        )
        parser.add_argument(
            "--start-date",
            metavar="<YYYY-MM-DD HH:MM>",
            help="Look from then, in UTC (default now)",
        )
        parser.add_argument(
            "--end-date",
            metavar="<YYYY-MM-DD HH:MM>",
            help="The lease must be over by then (default: look 30 days ahead)",
        )
        return parser

    def take_action(self, parsed_args: argparse.Namespace) -> tuple[Sequence[str], list[Any]]:
        clients, window = self.app.client_manager, (parsed_args.start_date, parsed_args.end_date)
        query = client.reservation_of(parsed_args, clients)
        query["duration"] = math.ceil(parsed_args.duration / 60)
        query |= {name: date for name, date in zip(("start", "end"), window, strict=True) if date}
        try:
            _, body = client.blazar(clients).get(f"/availability?{urllib.parse.urlencode(query)}")
        except Exception as error:
            if client.is_not_found(error):
                raise exceptions.CommandError(
                    "This cloud does not tell its availability."
                ) from None
            raise
        earliest, free = body["availability"]["earliest_start"], body["availability"]["free"]
        if earliest is None:
            print("The reservation fits at no time in this window.", file=sys.stderr)
        rows = [(earliest, each["start"], each["end"], each["amount"]) for each in free]
        return ("earliest_start", "start", "end", "amount"), rows
