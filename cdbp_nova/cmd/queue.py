"""`openstack reservation queue`, commands of the ordinary OpenStack client."""

import argparse
import base64
import math
import pathlib
import sys
from collections.abc import Sequence
from typing import Any

from osc_lib import exceptions
from osc_lib.command import command

from cdbp_nova.cmd import client
from cdbp_nova.cmd.arguments import duration, duration_or_zero
from cdbp_nova.rules.blazar import PHYSICAL_HOST, VIRTUAL_INSTANCE

_DATE = "<YYYY-MM-DD HH:MM>"
_COLUMNS = ("id", "name", "status", "start_date", "latest_start", "lease_id", "series_id", "reason")
_OF_THE_SERVER = (
    "network",
    "no_network",
    "key_name",
    "security_group",
    "user_data",
    "server_flavor",
)


class CreateEntry(command.ShowOne):
    """Ask for a lease as soon as possible, within a window, or on a series of dates."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        parser.add_argument("name", metavar="<name>", help="The name of the entry and of its lease")
        client.add_reservation_arguments(parser)
        add = parser.add_argument
        add(
            "--duration",
            type=duration,
            required=True,
            metavar="<duration>",
            help="The lease's length, such as 90m, 8h or 2d",
        )
        add(
            "--start-date",
            default="now",
            metavar=_DATE,
            help="Not before then, in UTC (default now)",
        )
        window = parser.add_mutually_exclusive_group()
        window.add_argument("--latest-start", metavar=_DATE, help="Not after then, in UTC")
        window.add_argument(
            "--within",
            type=duration_or_zero,
            metavar="<duration>",
            help="Not later than this after the start date (default 7d, or 0 with --start-date or "
            "--repeat)",
        )
        add(
            "--notice",
            help="The start is not moved at shorter notice (default 1h, or 0 with --image)",
            type=duration_or_zero,
            metavar="<duration>",
        )
        add("--repeat", metavar="<rule>", help="An iCalendar rule, such as FREQ=WEEKLY;COUNT=10")
        add(
            "--timezone",
            metavar="<zone>",
            help="The series keeps this zone's time of day (default UTC)",
        )
        group = parser.add_argument_group(
            "booting", "With --image, the VMs boot by themselves at the start."
        )
        add = group.add_argument
        add("--image", metavar="<image>", help="Name or ID")
        networks = group.add_mutually_exclusive_group()
        networks.add_argument(
            "--network", action="append", metavar="<network>", help="Name or ID; may repeat"
        )
        networks.add_argument("--no-network", action="store_true", help="Attach no network")
        add("--key-name", metavar="<key-name>", help="One of your key pairs")
        add("--security-group", action="append", metavar="<group>", help="Name or ID; may repeat")
        add("--user-data", metavar="<file>", help="A file for the servers to read as they boot")
        add(
            "--server-flavor",
            metavar="<flavor>",
            help="With --hosts: the flavor of the server on each",
        )
        return parser

    def take_action(self, parsed_args: argparse.Namespace) -> tuple[Sequence[str], list[Any]]:
        args, clients = parsed_args, self.app.client_manager
        within = args.within
        if within is None and not (args.latest_start or args.repeat or args.start_date != "now"):
            within = 7 * 86400
        minutes = {"duration": args.duration, "within": within, "notice": args.notice}
        body = {name: math.ceil(each / 60) for name, each in minutes.items() if each is not None}
        body |= {
            n: getattr(args, n)
            for n in ("name", "start_date", "latest_start", "repeat", "timezone")
        }
        more = {
            "reservations": [_whole(client.reservation_of(args, clients))],
            "server": _server(args, clients),
        }
        entry = _call(clients, "post", "/queue", body=body | more)["entry"]
        if entry["status"] == "WAITING":
            print("There is no room yet. The entry waits until its latest start.", file=sys.stderr)
        return list(entry), list(entry.values())


class ListEntries(command.Lister):
    """List your project's entries in the queue."""

    def take_action(self, parsed_args: argparse.Namespace) -> tuple[Sequence[str], list[Any]]:
        entries = _call(self.app.client_manager, "get", "/queue")["entries"]
        return _COLUMNS, [[each[name] for name in _COLUMNS] for each in entries]


class ShowEntry(command.ShowOne):
    """Show an entry of the queue, with its servers and why any has failed."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        parser.add_argument("entry", metavar="<entry>", help="Name or ID")
        return parser

    def take_action(self, parsed_args: argparse.Namespace) -> tuple[Sequence[str], list[Any]]:
        entries = _call(self.app.client_manager, "get", "/queue")["entries"]
        (entry,) = _find(entries, parsed_args.entry, series=False)
        return list(entry), list(entry.values())


class DeleteEntry(command.Command):
    """Delete entries of the queue with their leases. As with any lease, their VMs are deleted."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        parser.add_argument("entries", nargs="+", metavar="<entry>", help="Name or ID")
        parser.add_argument(
            "--series", action="store_true", help="All entries of its series that have not started"
        )
        return parser

    def take_action(self, parsed_args: argparse.Namespace) -> None:
        clients = self.app.client_manager
        entries = _call(clients, "get", "/queue")["entries"]
        found = [_find(entries, each, series=parsed_args.series) for each in parsed_args.entries]
        for key in dict.fromkeys(each["id"] for named in found for each in named):
            _call(clients, "delete", f"/queue/{key}")


def _call(clients: Any, method: str, path: str, **body: Any) -> Any:
    try:
        return getattr(client.blazar(clients), method)(path, **body)[1]
    except Exception as error:
        if client.lacks_route(error) and path == "/queue":
            raise exceptions.CommandError("This cloud has no queue.") from None
        raise


def _find(entries: list[dict[str, Any]], name: str, *, series: bool) -> list[dict[str, Any]]:
    found = [each for each in entries if each["id"] == name]
    found = found or [each for each in entries if name in (each["name"], each["series_id"])]
    kinds = {(series and each["series_id"]) or each["id"] for each in found}
    if len(kinds) != 1:
        many = f"{len(found)} entries are called {name!r}. Give an ID."
        raise exceptions.CommandError(many if found else f"There is no entry {name!r}.")
    whole = [e for e in entries if e["series_id"] in kinds and e["status"] != "STARTED"]
    return whole if series and found[0]["series_id"] else found


def _whole(reservation: dict[str, Any]) -> dict[str, Any]:
    """With the parameters that a lease must have."""
    kind = reservation["resource_type"]
    if kind == PHYSICAL_HOST:
        return {
            "max": reservation["min"],
            "hypervisor_properties": "",
            "resource_properties": "",
        } | reservation
    return (
        {"affinity": None}
        | ({"resource_properties": ""} if kind == VIRTUAL_INSTANCE else {})
        | reservation
    )


def _server(args: argparse.Namespace, clients: Any) -> dict[str, Any] | None:
    if not args.image:
        if given := [name for name in _OF_THE_SERVER if getattr(args, name)]:
            raise exceptions.CommandError(f"--{given[0].replace('_', '-')} needs --image.")
        return None
    if args.hosts != bool(args.server_flavor):
        raise exceptions.CommandError("With --image, give --hosts and --server-flavor together.")
    server = {"imageRef": clients.image.find_image(args.image, ignore_missing=False).id}
    if args.server_flavor:
        server["flavorRef"] = client.flavor_id(clients, args.server_flavor)
    if args.network or args.no_network:
        found = (clients.network.find_network(n, ignore_missing=False) for n in args.network or ())
        server["networks"] = [{"uuid": each.id} for each in found] or "none"
    if args.key_name:
        server["key_name"] = args.key_name
    if args.security_group:
        server["security_groups"] = [{"name": name} for name in args.security_group]
    if args.user_data:
        try:
            server["user_data"] = base64.b64encode(
                pathlib.Path(args.user_data).read_bytes()
            ).decode()
        except OSError as error:
            raise exceptions.CommandError(
                f"{args.user_data} cannot be read: {error.strerror}"
            ) from None
    return server
