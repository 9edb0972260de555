"""`openstack reservation availability`, a command of the ordinary OpenStack client."""

import argparse
import math
import sys
import urllib.parse
from collections.abc import Sequence
from typing import Any

from osc_lib import exceptions
from osc_lib.command import command

from cdbp_nova.cmd.arguments import duration
from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, PHYSICAL_HOST, VIRTUAL_INSTANCE

_SIZES = ("vcpus", "memory_mb", "disk_gb")


class ShowAvailability(command.Lister):
    """Tell when a reservation would fit, and how many of its VMs or hosts are free over time."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        what = parser.add_mutually_exclusive_group(required=True)
        what.add_argument("--flavor", metavar="<flavor>", help="VMs of this flavor (name or ID)")
        what.add_argument("--hosts", action="store_true", help="Whole hosts")
        what.add_argument(
            "--vcpus", type=int, metavar="<n>", help="VMs of this size, with the next two options"
        )
        parser.add_argument("--memory-mb", type=int, metavar="<n>", help="The memory of each VM")
        parser.add_argument("--disk-gb", type=int, metavar="<n>", help="The disk of each VM")
        parser.add_argument(
            "--amount", type=int, default=1, metavar="<n>", help="How many VMs or hosts (default 1)"
        )
        parser.add_argument(
            "--affinity",
            choices=("True", "False"),
            type=str.capitalize,
            help="With --vcpus: True for all VMs on one host, False for a host each",
        )
        parser.add_argument(
            "--resource-properties",
            metavar="<json>",
            help='With --vcpus or --hosts: as in a reservation, such as \'["==", "$rack", "1"]\'',
        )
        parser.add_argument("--availability-zone", metavar="<zone>", help="Only in this zone")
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
        query = {key: value for key, value in self._query(parsed_args).items() if value is not None}
        blazar = self._clients.reservation.lease.request_manager
        try:
            _, body = blazar.get(f"/availability?{urllib.parse.urlencode(query)}")
        except Exception as error:
            if getattr(error, "kwargs", {}).get("code") == 404:
                raise exceptions.CommandError(
                    "This cloud does not tell its availability."
                ) from None
            raise
        earliest, free = body["availability"]["earliest_start"], body["availability"]["free"]
        if earliest is None:
            print("The reservation fits at no time in this window.", file=sys.stderr)
        rows = [(earliest, each["start"], each["end"], each["amount"]) for each in free]
        return ("earliest_start", "start", "end", "amount"), rows

    @property
    def _clients(self) -> Any:
        """Each plugin of the client adds its own."""
        return self.app.client_manager

    def _query(self, args: argparse.Namespace) -> dict[str, Any]:
        sizes = {name: getattr(args, name) for name in _SIZES}
        if sum(size is not None for size in sizes.values()) not in (0, len(sizes)):
            raise exceptions.CommandError("Give --vcpus, --memory-mb and --disk-gb together.")
        query = {
            "duration": math.ceil(args.duration / 60),
            "start": args.start_date,
            "end": args.end_date,
            "affinity": args.affinity,
            "availability_zone": args.availability_zone,
            "resource_properties": args.resource_properties,
        }
        if args.hosts:
            return query | {"resource_type": PHYSICAL_HOST, "min": args.amount}
        query["amount"] = args.amount
        if args.flavor:
            return query | {"resource_type": FLAVOR_INSTANCE, "flavor_id": self._id(args.flavor)}
        return query | sizes | {"resource_type": VIRTUAL_INSTANCE}

    def _id(self, flavor: str) -> str:
        return self._clients.compute.find_flavor(flavor, ignore_missing=False).id
