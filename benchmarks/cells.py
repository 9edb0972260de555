"""How much the cell rule refuses that Nova could boot, on seeded hosts and flavors.

Each host gets ten bookings of one VM in turn. Nova's own code then boots the accepted VMs and the
new one: in every order on the empty host, and in random histories with earlier VMs.
"""

import argparse
import collections
import itertools
import logging
import sys

import tools.harness  # noqa: F401  (before anything of oslo's)

# isort: split
from cdbp_nova.report.text import table
from tools.harness.numa import ComputeClaims, generate

MOST_REFUSED = 0.05
NEVER, AFTER_OTHERS, IN_SOME_ORDER, ALWAYS = FAILS = (
    "never",
    "after others",
    "in some order",
    "always",
)


def tally(seeds: range, *, packing: bool, usual: bool) -> collections.Counter[tuple[bool, str]]:
    """By whether we accept a booking that fits the host's totals, and by when it fails."""
    counts = collections.Counter[tuple[bool, str]]()
    for case in (generate(seed, usual=usual) for seed in seeds):
        claims, accepted, refused = ComputeClaims(case), [], set()
        for number in case.bookings:
            if number in refused or not case.totals_fit(asked := [*accepted, number]):
                continue
            outcomes = claims.outcomes(asked, packing=packing)
            fails = (
                ALWAYS if True not in outcomes else IN_SOME_ORDER if False in outcomes else NEVER
            )
            accepts = case.accepts(claims.topology, asked)
            histories = 5 if accepts else 100
            if fails == NEVER and not claims.boots_after_others(asked, histories, packing=packing):
                fails = AFTER_OTHERS
            counts[accepts, fails] += 1
            if accepts:
                accepted = asked
            else:
                refused.add(number)
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="of the first host")
    logging.disable()
    args, rows, failed = parser.parse_args(), [], False
    for usual, packing in itertools.product((True, False), (False, True)):
        counts = tally(range(args.seed, args.seed + args.hosts), packing=packing, usual=usual)
        good, spared = counts[True, NEVER], counts[False, NEVER]
        wrong = sum(counts[True, when] for when in FAILS[1:])
        on_empty = spared + counts[False, AFTER_OTHERS]
        shares = spared / (good + spared), on_empty / (good + on_empty)
        refused = (counts[False, when] for when in FAILS)
        rows.append(
            [
                "usual" if usual else "all",
                "packs" if packing else "spreads",
                good,
                wrong,
                *refused,
                *map("{:.1%}".format, shares),
            ]
        )
        failed |= bool(wrong) or shares[0] >= MOST_REFUSED
    header = [
        "Flavors",
        "Nova",
        "Accepted",
        "and fails",
        *(f"Refused, fails {when}" for when in FAILS),
    ]
    header += ["Share", "On empty hosts"]
    print(table(header, [list(map(str, row)) for row in rows]))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
