"""The hosts on which a history is replayed: a fleet, and a catalogue of what could be added."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cdbp_nova.model import DISK_GB, Host, HostType, InputError, Pool
from cdbp_nova.model.history import Booking
from cdbp_nova.model.resources import HOST_CLASSES
from cdbp_nova.model.text import listed
from cdbp_nova.rules.trees import HostTree
from cdbp_nova.simulation.hardware import MOST_HOSTS, Model, Offer, suits
from cdbp_nova.sources.files import limits
from cdbp_nova.sources.files.read import Reader
from cdbp_nova.sources.protocols import Inventory


def read_fleet(reader: Reader, path: str, sheet: str | None) -> Inventory:
    """Each working host by its name, with a ``Model`` for its type."""
    inventory = reader.inventory(path, sheet)
    pool, trees = inventory.pool, inventory.trees
    if endless := [stock.type.name for stock in pool.stock if stock.count is None]:
        raise InputError(
            f"a simulation needs a fixed fleet; give a count for {listed(endless)}", path
        )
    if len(pool.hosts) + sum(stock.count or 0 for stock in pool.stock) > MOST_HOSTS:
        raise InputError(f"more than {MOST_HOSTS:,} hosts, which is the limit", path)
    stocked = (s.host(n + 1) for s in pool.stock for n in range(s.count or 0))
    hosts = {host.name: pool[host.name] for host in (*pool.hosts, *stocked)}
    has_traits, has_zones = reader.hosts_have("traits"), reader.hosts_have("zone")
    models: dict[object, Model] = {}

    def placed(host: Host) -> Host:
        tree = trees.get(host.name) or trees.get(host.type.name)
        model = _model(host.type, tree, has_traits, "" if has_zones else None)
        return replace(host, type=models.setdefault((model.name, model.shape), model))

    if not (working := tuple(placed(host) for host in hosts.values() if host.enabled)):
        raise InputError("there is no host that is enabled", path)
    return replace(inventory, pool=Pool(working))


def fleet_warnings(fleet: Pool, bookings: Sequence[Booking]) -> Iterator[str]:
    for field in ("traits", "zone"):
        if getattr(fleet.hosts[0].type, field) is None and any(getattr(b, field) for b in bookings):
            yield f"the hosts have no {field} column, so each is taken to suit what is asked there"
    kinds = {each.kind: each for each in bookings}
    held = {kind for kind, each in kinds.items() if any(suits(t, each) for t in fleet.variants)}
    if ids := [each.id for each in bookings if each.kind not in held]:
        count = f"{len(ids):,} booking" + "s" * (len(ids) > 1)
        yield f"no host can hold the VMs of {count}: {listed(ids, 4)}"


def read_catalogue(
    reader: Reader, path: str, sheet: str | None, fleet: Pool, bookings: Sequence[Booking]
) -> tuple[list[Offer], Inventory]:
    """The offers, and what else the file says."""
    inventory = reader.inventory(path, sheet, need_costs=True)
    pool, warnings = inventory.pool, list(inventory.warnings)
    # Without a count column the rows read as single hosts, but a shop has more than one of each.
    rows = [(h.name, h.type, 1 if pool.stock else None) for h in pool.hosts if h.enabled]
    rows += [(s.type.name, s.type, s.count) for s in pool.stock if s.count != 0]
    if not rows:
        raise InputError("there is no host for sale", path)
    kinds = {each.kind: each for each in bookings}.values()
    zones = {each.zone.casefold(): each.zone for each in kinds if each.zone}.values()
    has_traits = reader.hosts_have("traits")
    lacks_disks = not any(DISK_GB in each.resources for each in pool.variants)
    if lacks_disks := lacks_disks and any(DISK_GB in each.resources for each in kinds):
        warnings.append(f"{path}: the hosts list no disk, so disk is not limited")
    if all(each.cost == 1 for each in pool.variants):
        warnings.append(f"{path}: there is no cost column, so every host costs 1")
    required = sorted({t for each in kinds for t in each.traits if not t.startswith("!")})
    if required and has_traits and not any(tree.traits for tree in inventory.trees.values()):
        warnings.append(f"{path}: no host lists a trait, so none has {listed(required, 4)}")
    offers = []
    for name, host_type, count in rows:
        model = replace(
            _model(host_type, inventory.trees.get(name), has_traits, None),
            name=name,
            resources={
                **host_type.resources,
                **({DISK_GB: limits.MAX_QUANTITY} if lacks_disks else {}),
            },
            # Whoever booked a whole host in a cloud that has only GPU hosts wanted GPUs.
            suits_unsized=_has_devices(host_type) or not all(map(_has_devices, fleet.variants)),
        )
        # A new host can be put into any zone, but only into one.
        placed = [replace(model, zone=zone) for zone in zones if model.zone is None]
        wanted = [each for each in placed if any(b.zone and suits(each, b) for b in kinds)]
        offers += [Offer(each, count or MOST_HOSTS) for each in wanted or [model]]
    return offers, replace(inventory, warnings=tuple(warnings))


def _model(of: HostType, tree: HostTree | None, has_traits: bool, no_zone: str | None) -> Model:
    traits = (tree.traits if tree else frozenset()) if has_traits else None
    zone = tree.zone if tree and tree.zone else no_zone
    return Model(of.name, of.resources, of.cost, of.max_unit, traits, zone)


def _has_devices(host_type: HostType) -> bool:
    return not host_type.resources.keys() <= HOST_CLASSES
