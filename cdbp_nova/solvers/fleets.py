"""Which fleet to try. A fleet is counted by host class, without the hosts that pins have taken."""

import math
from typing import TYPE_CHECKING

import numpy as np

from cdbp_nova.solvers.instance import NOWHERE, Floats, Instance, Ints, Placement
from cdbp_nova.solvers.limits import Clock
from cdbp_nova.solvers.volume import Cut, volume_cuts

if TYPE_CHECKING:
    from cdbp_nova.solvers.program import Program

_MOST_CUTS = 200
_NODES = 200


class Fleets:
    """The fleets that no cut excludes, and the mix of classes that the relaxation favours."""

    def __init__(self, instance: Instance, clock: Clock) -> None:
        self._instance, self._clock = instance, clock
        self.paid = instance.value(instance.pin)
        self.stock = _useful_stock(instance)
        self.shape = np.zeros(len(self.stock))
        self._cuts = volume_cuts(instance)

    def add_cut(self, cut: Cut) -> None:
        if cut.need > 0:
            self._cuts = [*self._cuts[-_MOST_CUTS:], cut]

    def admits(self, fleet: Ints | Floats) -> bool:
        supply, need = self._cut_table()
        return bool((supply @ fleet >= need).all())

    def count(self, placement: Placement) -> Ints:
        instance = self._instance
        bought = instance.used(placement) & ~instance.taken
        return np.bincount(instance.host_class[bought], minlength=len(self.stock))

    def value(self, fleet: Ints | Floats) -> float:
        return self.paid + float(self._instance.price @ fleet)

    def hosts(self, fleet: Ints, placement: Placement, weight: Floats) -> Ints:
        """The taken hosts, and of each class those that hold the most weight."""
        instance, placed = self._instance, placement != NOWHERE
        held = np.bincount(placement[placed], weight[placed], len(instance.host_class))
        stock = np.flatnonzero(~instance.taken)
        stock = stock[np.lexsort((-held[stock], instance.host_class[stock]))]
        classes = instance.host_class[stock]
        place = np.arange(len(stock)) - np.searchsorted(classes, classes)
        fleet = np.where(instance.price == 0, np.maximum(fleet, self.stock), fleet)
        return np.union1d(np.flatnonzero(instance.taken), stock[place < fleet[classes]])

    def scaled_shape(self, value: float) -> Floats:
        cost = self._instance.price @ self.shape
        return np.minimum(self.shape * ((value - self.paid) / cost if cost else 1), self.stock)

    def trimmed(self, fleet: Ints, value: float) -> Ints | None:
        """Part of a fleet that costs at most ``value``, less the hosts most above the shape."""
        fleet, wanted, price = fleet.copy(), self.scaled_shape(value), self._instance.price
        supply, need = self._cut_table()
        while self.value(fleet) > value * (1 + 1e-12):
            spare = (supply <= (supply @ fleet - need)[:, None]).all(axis=0) & (fleet * price > 0)
            if not spare.any():
                return None
            fleet[np.where(spare, fleet - wanted, -math.inf).argmax()] -= 1
        return fleet if (supply @ fleet >= need).all() else None

    def nearest(self, wanted: Floats, value: float) -> Ints | None:
        """The fleet of at most ``value`` that lacks least of ``wanted``, if one is found."""
        rounded = self.trimmed(
            np.minimum(np.ceil(wanted - 1e-6).astype(np.int64), self.stock), value
        )
        price = self._instance.price
        if rounded is not None and (rounded > wanted - 1).all():
            spare = price[(price > 0) & (rounded < self.stock)].min(initial=math.inf)
            if self.value(rounded) + spare > value * (1 + 1e-12):
                return rounded
        # Each host is worth a little, so that money is not left over.
        program = self._program(-0.01 * price / (price.max() or 1))
        program.at_most(enumerate(price / self.unit(value)), (value - self.paid) / self.unit(value))
        for host_class in np.flatnonzero(wanted > 0).tolist():
            lack = program.variable(1, integer=False)
            program.at_least([(host_class, 1), (lack, 1)], wanted[host_class])
        values = program.solve(self._clock, mip_max_nodes=_NODES).values
        return None if values is None else values[: len(price)].round().astype(np.int64)

    def least_value(self, scale: float) -> float:
        """A bound from all the cuts together and whole hosts. ``scale`` is about its size."""
        unit = self.unit(scale)
        program = self._program(self._instance.price / unit)
        return self.paid + unit * program.solve(self._clock, mip_max_nodes=_NODES).bound

    def unit(self, value: float) -> float:
        """A unit of price in which HiGHS's tolerances do not matter for fleets of this value."""
        step = self._instance.price_step
        return step if step * 1e7 >= value > 0 else value / 1e6 or 1

    def _cut_table(self) -> tuple[Floats, Floats]:
        supply = np.array([cut.supply / cut.need for cut in self._cuts])
        # One host that meets a cut alone is as good as any larger one.
        return supply.reshape(-1, len(self.stock)).clip(max=1), np.full(len(self._cuts), 1 - 1e-9)

    def _program(self, costs: Floats) -> "Program":
        from cdbp_nova.solvers.program import Program

        program = Program()
        for cost, most in zip(costs, self.stock, strict=True):
            program.variable(cost, most)
        for supply, need in zip(*self._cut_table(), strict=True):
            classes = np.flatnonzero(supply)
            # Small factors are raised, which only loosens the cut, lest HiGHS drop them.
            factors = (supply[classes] * 1000).clip(1e-6)
            program.at_least(zip(classes.tolist(), factors, strict=True), need * 1000)
        return program


def _useful_stock(instance: Instance) -> Ints:
    """The stock, less the classes that an ample, larger and no dearer class can stand in for."""
    concurrent = instance.over_time(instance.free.astype(np.int64)).max(initial=0)
    allowed = instance.allowed[np.unique(instance.kind)]
    # No plan needs more hosts of a class than there are VMs at one time.
    stock = instance.stock.clip(max=concurrent) * allowed.any(axis=0)
    for better in np.flatnonzero(stock == concurrent):
        if stock[better]:
            worse = (
                (instance.capacity <= instance.capacity[better]).all(axis=1)
                & (instance.price >= instance.price[better])
                & (allowed <= allowed[:, [better]]).all(axis=0)
            )
            worse[better] = False
            stock[worse] = 0
    return stock
