"""What our commands of the ordinary OpenStack client share."""

import argparse
from typing import Any

from osc_lib import exceptions

from cdbp_nova.rules.blazar import FLAVOR_INSTANCE, PHYSICAL_HOST, VIRTUAL_INSTANCE

_SIZES = ("vcpus", "memory_mb", "disk_gb")


def add_reservation_arguments(parser: argparse.ArgumentParser) -> None:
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


def reservation_of(args: argparse.Namespace, clients: Any) -> dict[str, Any]:
    """With only the parameters that were given."""
    sizes = {name: getattr(args, name) for name in _SIZES}
    if sum(size is not None for size in sizes.values()) not in (0, len(sizes)):
        raise exceptions.CommandError("Give --vcpus, --memory-mb and --disk-gb together.")
    values = {n: getattr(args, n) for n in ("affinity", "availability_zone", "resource_properties")}
    if args.hosts:
        values |= {"resource_type": PHYSICAL_HOST, "min": args.amount}
    elif args.flavor:
        values |= {"resource_type": FLAVOR_INSTANCE, "amount": args.amount}
        values["flavor_id"] = flavor_id(clients, args.flavor)
    else:
        values |= {"resource_type": VIRTUAL_INSTANCE, "amount": args.amount, **sizes}
    return {name: value for name, value in values.items() if value is not None}


def flavor_id(clients: Any, flavor: str) -> str:
    return clients.compute.find_flavor(flavor, ignore_missing=False).id


def blazar(clients: Any) -> Any:
    """Its methods take a path, and give the reply and its body."""
    return clients.reservation.lease.request_manager


def is_not_found(error: Exception) -> bool:
    return getattr(error, "kwargs", {}).get("code") == 404


def lacks_route(error: Exception) -> bool:
    """Our own 404 names the `cdbp` command that makes the tables, and is worth showing."""
    return is_not_found(error) and "cdbp" not in str(error)
