"""The search for less host-time: greedy insertion, then annealing on groups of hosts."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cdbp_nova.solvers.data import NOWHERE, Floats, Ints, Placement
from cdbp_nova.solvers.dcbb.fleets import useful_stock
from cdbp_nova.solvers.dcbb.params import HOST_TIME
from cdbp_nova.solvers.dcbb.search.ejection import scalar_sizes
from cdbp_nova.solvers.dcbb.threads import spend
from cdbp_nova.solvers.kernels import exchange, recreate
from cdbp_nova.solvers.kernels.compiler import call, work_per_call
from cdbp_nova.solvers.kernels.packing import Packing
from cdbp_nova.solvers.kernels.recreate import Annealing
from cdbp_nova.solvers.kernels.timelines import FILL, LOAD, MOMENT, VM, Timelines
from cdbp_nova.solvers.limits import Effort
from cdbp_nova.solvers.run import Run
from cdbp_nova.solvers.sweep import classes_by_merit

_FILL_UNITS = 2**20


class HostTimeSearch(Packing):
    """A placement with each host's timeline. Full hosts are rewarded, so that others drain."""

    def __init__(self, run: Run, placement: Placement) -> None:
        data = self._data = run.data
        super().__init__(data, run.clock, placement)
        self._rng = run.rng.spawn(1)[0]
        timed, lengths = data.in_intervals
        self._instants = np.append(0, lengths.cumsum())
        self._start, self._end = 2 * timed.first[self.order] + 1, 2 * timed.last[self.order]
        self._merit = np.argsort(classes_by_merit(data))
        self._useful = useful_stock(data) > 0
        scalar = scalar_sizes(data, (self._merit == 0) * 1.0 + data.stock / (data.stock.sum() + 1))
        # The fill of a full host is unknown, so take that which the plan at hand has on average.
        self.durations = self._instants[timed.last] - self._instants[timed.first]
        self.share = scalar * (run.value + 1e-9) / (scalar @ self.durations + 1e-9)
        """By VM, the part of a usual host that it fills."""
        self._fill = (self.share.clip(max=4) * _FILL_UNITS).astype(np.int64)[self.order] + 1
        self._home = (data.pin if run.initial is None else run.initial)[self.order]
        self._movable = data.free[self.order]
        self._seeds = self._movable
        self.tune(HOST_TIME.fill_reward, HOST_TIME.move_penalty)
        self._lay_out_rows()

    def tune(self, fill_reward: float, move_penalty: float) -> None:
        self._fill_reward = fill_reward
        self._rate = fill_reward * self._fill / _FILL_UNITS**2
        usual = (self.share * self.durations).mean()
        self._penalty = move_penalty * usual * (self._home != NOWHERE)

    def layers(self) -> list[Ints]:
        """Growing sets of the longest VMs, with the pins, that are far more load than number."""
        free = np.flatnonzero(self._data.free)
        order = free[np.argsort(-self.durations[free], kind="stable")]
        load = (self.share * self.durations)[order].cumsum()
        if load[len(order) // 100] <= HOST_TIME.longest_share * load[-1]:
            return []
        layers, count = [], len(order)
        while (count := int(count / HOST_TIME.layer_growth)) >= HOST_TIME.least_layer:
            if load[count] * len(order) > HOST_TIME.layer_weight * load[-1] * count:
                layers.append(np.union1d(order[:count], np.flatnonzero(~self._data.free)))
        return layers[::-1]

    def serve_as_layer(self, importance: Floats) -> None:
        """``importance`` weighs each interval. Steps begin at the VMs that have no host yet.

        A step is as hot as its first VM is long, so this keeps the earlier layers from melting.
        """
        self._instants[1:] = (np.diff(self._instants) * importance).cumsum()
        self._seeds = self.host_of == NOWHERE
        self.tune(HOST_TIME.layer_fill_reward, 0)

    def importance(self, layer: Ints) -> Floats:
        """By interval of a layer. Where it is little of the load, others will fill its hosts."""
        timed = self._data.in_intervals[0]
        own = np.bincount(layer, self.share[layer], timed.vms)
        loads = (
            timed.over_time(np.column_stack([own, self.share])) * np.diff(self._instants)[:, None]
        )
        edges = np.unique(np.append(timed.first[layer], timed.last[layer]))
        part, whole = np.add.reduceat(loads[: edges[-1]], edges[:-1]).T
        return (part / whole.clip(1e-9)).clip(0.02, 1) ** HOST_TIME.importance_power

    def complete(self, power: float = 0) -> None:
        """Insert the VMs that have no host, by their length times this power of their size."""
        vms = np.flatnonzero(self.placement == NOWHERE)
        weight = (self.durations * self.share**power)[vms] / (self.durations.max() or 1)
        # Of VMs that weigh about the same, those that end together should share hosts.
        band = np.ceil(np.log(weight.clip(1e-12)) / np.log(HOST_TIME.band))
        self.insert(vms[np.lexsort((-weight, -self._data.end[vms], -band))])

    def insert(self, vms: Ints) -> None:
        """Give VMs in turn the host on which they add least."""
        waiting = self.number[vms]
        while len(waiting) and not self.clock.expired:
            self._make_space()
            # A turn opens at most one host.
            turns = waiting[: HOST_TIME.insertions]
            hosts = np.union1d(self._hosts(len(turns)), self._home[turns].clip(0))
            search = self._search(hosts, turns, 0, 0)
            # Where the kernel hands back must not change the outcome.
            while len(turns) and not self.clock.expired:
                arguments = self.layout, self._lines, search, turns, work_per_call(recreate.insert)
                done = call(recreate.insert, self.clock, *arguments)
                turns, waiting = turns[done:], waiting[done:]
                if (self._lines.length + 2 > np.diff(self._lines.begin)).any():
                    break

    def jobs(self, count: int, progress: float, seconds: float) -> list[Callable[[], None]]:
        """Deal the hosts out anew, to jobs that may run at once for about this effort each.

        ``progress`` goes from 0 at the first temperature to 1 at the last.
        """
        self._make_space()
        temperature = HOST_TIME.first_temperature * HOST_TIME.cooling**progress
        hosts = self._rng.permutation(self._hosts(count))
        size = np.clip(len(hosts) // count, HOST_TIME.least_group, HOST_TIME.most_group)
        group_of = np.full(len(self._data.host_class), -1)
        groups = max(1, len(hosts) // size)
        group_of[hosts] = np.arange(len(hosts)) % groups
        searches = []
        for group in range(groups):
            vms = np.flatnonzero(self._seeds & (group_of[self.host_of] == group))
            if len(vms):
                own = np.flatnonzero(group_of == group)
                searches.append(self._search(own, vms, temperature, HOST_TIME.noise))
        return [partial(self._anneal, searches[job::count], seconds) for job in range(count)]

    def _anneal(self, searches: list[Annealing], seconds: float) -> None:
        ways = exchange.Ways(
            table=np.zeros((HOST_TIME.most_ways, self._lines.rows.shape[1]), dtype=np.int64),
            cost=np.zeros(HOST_TIME.most_ways),
            vms=np.zeros(HOST_TIME.longest_exchange, dtype=np.int64),
            reward=self._fill_reward / 2 / _FILL_UNITS**2,
        )
        for search in searches:
            arguments, each = (self.layout, self._lines, search), seconds / len(searches)
            effort = Effort(self.clock, each * HOST_TIME.exchange_share)
            spend(exchange.exchange, (*arguments, ways), effort, lambda: False)
            spend(recreate.anneal, arguments, Effort(self.clock, each - effort.used), lambda: False)

    def _hosts(self, spare: int) -> Ints:
        """Those in use, and some empty ones of each class."""
        data, used = self._data, self._lines.length > 2
        rank = data.rank_in_class(np.flatnonzero(~used))
        return np.flatnonzero(used | ((rank < spare) & self._useful[data.host_class]))

    def _search(self, hosts: Ints, vms: Ints, temperature: float, noise: float) -> Annealing:
        room = HOST_TIME.most_strings * HOST_TIME.longest_string
        return Annealing(
            hosts=hosts[np.argsort(self._merit[self._data.host_class[hosts]], kind="stable")],
            vms=vms,
            movable=self._movable,
            home=self._home,
            rate=self._rate,
            move_penalty=self._penalty,
            full=HOST_TIME.fullest * _FILL_UNITS,
            temperature=float(temperature),
            noise=float(noise),
            most_strings=HOST_TIME.most_strings,
            longest_string=HOST_TIME.longest_string,
            random=self._rng.integers(1, 2**31 - 1, 1),
            removed=np.zeros(room, dtype=np.int64),
            origin=np.zeros(room, dtype=np.int64),
            urgency=np.zeros(room),
        )

    def _make_space(self) -> None:
        if (self._lines.length > 0.8 * np.diff(self._lines.begin)).any():
            self._lay_out_rows()

    def _lay_out_rows(self) -> None:
        layout, every = self.layout, np.arange(len(self._data.host_class))
        vms = np.flatnonzero(self.host_of != NOWHERE)
        host = np.concatenate([np.tile(self.host_of[vms], 2), every, every])
        events = np.zeros((len(host), LOAD + len(layout.size)), dtype=np.int64)
        edges = np.repeat([-1, 2 * len(self._instants)], len(every))
        events[:, MOMENT] = np.concatenate([self._start[vms], self._end[vms], edges])
        events[: 2 * len(vms), VM] = np.tile(vms, 2)
        change = np.column_stack([self._fill[vms], layout.size.T[vms]])
        events[: 2 * len(vms), FILL:] = np.vstack([change, -change])
        order = np.lexsort((events[:, MOMENT], host))
        host, events = host[order], events[order]
        # Each host's changes sum to zero, so one running total serves all hosts.
        events[:, FILL:] = events[:, FILL:].cumsum(axis=0)
        events[:, LOAD:] += layout.empty.T[host]
        length = np.bincount(host)
        begin = np.append(
            0, (2 * length + 16 + np.where(length > 2, length.max() // 4, 0)).cumsum()
        )
        rows = np.zeros((begin[-1], events.shape[1]), dtype=np.int64)
        rows[begin[host] + np.arange(len(host)) - np.searchsorted(host, host)] = events
        self._lines = Timelines(
            self._start, self._end, self._fill, self.host_of, begin, length, rows, self._instants
        )
