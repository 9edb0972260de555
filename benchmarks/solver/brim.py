"""Fleets that are full to the brim: how soon dcbb and HiGHS place every VM.

The cases are drawn host by host, so all their VMs fit. HiGHS gets a program with one count for
each host and each group of equal VMs; writing it is not counted. Times are CPU seconds.
"""

import argparse
import math
import random
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np

from benchmarks.solver.suites import list_cases, read_case
from cdbp_nova.model import MEMORY_MB, VCPU, Host, HostType, Plan, Policy, Pool, Problem, Request
from cdbp_nova.report.text import table
from cdbp_nova.solvers import Limits, solve, warm_up
from cdbp_nova.solvers.encoding import encode

VARIANTS = "plain", "rules", "pins", "time", "all", "repack"
_MODELS = (160, 766), (240, 510), (320, 1534)
_FLAVORS = [
    (cores, cores * gb) for cores in (1, 2, 4, 6, 8, 12, 16, 24) for gb in (1, 2, 3, 4, 6, 8)
]
_DAYS = 14


def brim(hosts: int, variant: str, seed: int = 0, draws: int = 4) -> Problem:
    """``all`` and ``repack`` have rules, pins and time together."""
    rng = random.Random(seed)
    rules, pins, timed = (variant in (own, "all", "repack") for own in ("rules", "pins", "time"))
    pool = []
    for number in range(hosts):
        cores, gb = _MODELS[number % 3]
        kind = HostType(f"m{cores}-{number % 2}", {VCPU: cores, MEMORY_MB: 1024 * gb})
        pool.append(Host(f"node{number}", kind))
    zones = [frozenset(f"m{cores}-{zone}" for cores, _ in _MODELS) for zone in (0, 1)]
    requests: list[Request] = []
    groups: dict[tuple, tuple[int, int]] = {}
    for number, host in enumerate(pool):
        for cores, gb, start, end in _guests(
            rng, *_MODELS[number % 3], _DAYS if timed else 1, draws
        ):
            vm = Request(f"r{len(requests)}", {VCPU: cores, MEMORY_MB: 1024 * gb}, start, end)
            if pins and not start and rng.random() < 0.4:
                vm = replace(vm, pins=(host.name,), running=1)
            elif rules and rng.random() < 0.3:
                vm = replace(vm, hosts=zones[number % 2])
            elif rules and rng.random() < 0.3:
                # It joins an equal VM of an earlier host, if there is one.
                index, latest = groups.get((cores, gb, start, end), (0, number))
                if latest < number and (first := requests[index]).amount < 4:
                    more = {"amount": first.amount + 1, "policy": Policy.ANTI_AFFINITY}
                    requests[index] = replace(first, **more)
                    groups[cores, gb, start, end] = index, number
                    continue
                groups[cores, gb, start, end] = len(requests), number
            requests.append(vm)
    rng.shuffle(requests)
    return Problem(tuple(requests), Pool(tuple(pool)))


def _guests(
    rng: random.Random, cores: int, gb: int, days: int, draws: int
) -> Iterator[tuple[int, ...]]:
    """Each day a host takes VMs until no flavor fits, each the likest to its room of some draws."""
    running: list[tuple[int, ...]] = []
    for day in range(days):
        running = [vm for vm in running if vm[3] > day]
        while True:
            room = cores - sum(vm[0] for vm in running), gb - sum(vm[1] for vm in running)
            fitting = [(c, g) for c, g in _FLAVORS if c <= room[0] and g <= room[1]]
            if not fitting:
                break
            drawn = rng.choices(fitting, [1 / (2 + abs(c - 4)) for c, _ in fitting], k=draws)
            flavor = min(drawn, key=lambda f: abs(math.log(f[1] / f[0] * room[0] / room[1])))
            running.append((*flavor, day, min(days, day + 1 + int(rng.expovariate(0.2)))))
            yield running[-1]


def before_newcomers(problem: Problem, limits: Limits) -> tuple[Problem, Plan]:
    """The largest lease in each thousand comes last, after a plan has been made for the others."""
    by_size = sorted(problem.requests, key=lambda r: (not r.pins, r.resources[VCPU]))
    late = by_size[-1 - len(by_size) // 1000 :]
    early = tuple(request for request in problem.requests if request not in late)
    plan = solve(replace(problem, requests=early), limits).plan
    return replace(problem, requests=(*early, *late)), plan


def highs(problem: Problem, seconds: float) -> tuple[int, float]:
    """The VMs that it leaves out, and its time."""
    data = encode(problem)
    groups, counts = np.unique(
        np.array([data.kind, data.first, data.last]).T[data.free], axis=0, return_counts=True
    )
    room = np.repeat(data.host_capacity[:, None], data.peaks, axis=1)
    for vm in np.flatnonzero(~data.free):
        room[data.pin[vm], data.first[vm] : data.last[vm]] -= data.size[vm]
    row_of = len(groups) + np.arange(room.size).reshape(room.shape)
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "mip_rel_gap": 0.0, "time_limit": seconds}.items():
        solver.setOptionValue(name, value)
    limits = np.append(counts, room.clip(0))
    solver.addRows(len(limits), np.full(len(limits), -np.inf), limits, 0, [], [], [])
    for index, (kind, first, last) in enumerate(groups):
        factors = np.append(1, np.tile(data.kind_size[kind], last - first))
        most = 1 if data.kind_apart[kind] else counts[index]
        for host in np.flatnonzero(data.allowed[kind, data.host_class]):
            rows = np.append(index, row_of[host, first:last])
            solver.addCol(-1, 0, most, len(rows), rows, factors)
    columns = solver.getNumCol()
    solver.changeColsIntegrality(columns, np.arange(columns), np.ones(columns, dtype=np.uint8))
    began = time.process_time()
    solver.run()
    placed = round(-min(0, solver.getInfo().objective_function_value))
    return counts.sum() - placed, time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="take the inventory suite of this folder")
    parser.add_argument("--hosts", type=int, nargs="+", default=[18, 60])
    parser.add_argument("--variants", choices=VARIANTS, nargs="+", default=VARIANTS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=4, help="more leave less room to spare")
    parser.add_argument("--time-limit", type=float, default=30)
    parser.add_argument("--alone", action="store_true", help="do not run HiGHS")
    args = parser.parse_args()
    if args.folder:
        listed = list_cases(args.folder, ["inventory"])
        cases = [(Path(case["requests"]).stem, read_case(args.folder, case)) for case in listed]
    else:
        cases = [
            (v, brim(hosts, v, args.seed, args.draws))
            for v in args.variants
            for hosts in args.hosts
        ]
    warm_up(Limits(time_limit=600))
    solve(brim(3, "plain"))  # Imports are not counted.
    limits, rows = Limits(args.time_limit, target=math.inf), []
    for name, problem in cases:
        initial = None
        if name == "repack":
            problem, initial = before_newcomers(problem, limits)
        began = time.process_time()
        result = solve(problem, limits, initial=initial)
        ours = time.process_time() - began
        row = [name, len(problem.pool.hosts), problem.vm_count]
        row += [sum(result.unplaced.values()), f"{ours:.2f}"]
        if not args.alone:
            left_out, theirs = highs(problem, args.time_limit)
            row += [left_out, f"{theirs:.1f}", f"{theirs / ours:.0f}"]
        rows.append(row)
    header = [
        "case",
        "hosts",
        "VMs",
        "dcbb leaves out",
        "dcbb (s)",
        "HiGHS leaves out",
        "HiGHS (s)",
        "ratio",
    ]
    print(table(header[: len(rows[0])], rows))


if __name__ == "__main__":
    main()
