"""Our Blazar plugins in Blazar's real manager, on SQLite, with the fake cloud.

python -m benchmarks.blazar cost --beside stock --beside REVISION
python -m benchmarks.blazar contention --beside stock --beside REVISION
python -m benchmarks.blazar whole-hosts
python -m benchmarks.blazar ledger
python -m benchmarks.blazar scale --runs 1
"""

import argparse
import contextlib
import importlib
import json
import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from cdbp_nova.blazar import solving
from tests.unit.blazar import site

_ROOT = Path(__file__).parents[2]
_BENCHMARKS = ("cost", "contention", "whole-hosts", "ledger", "scale")


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("benchmark", choices=_BENCHMARKS)
    parser.add_argument("--beside", action="append", default=[], metavar="stock|REVISION")
    parser.add_argument("--plugins", choices=("cdbp", "stock"), default="cdbp")
    parser.add_argument("--hosts", type=int, default=0)
    parser.add_argument("--leases", type=int, default=0)
    parser.add_argument("--ended", type=int, default=0, help="further leases, which have ended")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--repack-time-limit", type=float, default=10)
    return parser.parse_args()


def _measure(args: argparse.Namespace) -> Any:
    # By name, since a peer's revision lacks what the other benchmarks import.
    module = importlib.import_module(f"{__package__}.{args.benchmark.replace('-', '_')}")
    logging.disable()
    solving.warm_up()
    with tempfile.TemporaryDirectory() as folder:
        site.prepare(Path(folder))
        # Blazar prints a line for each property of a host that it looks at.
        with site.running() as blazar, contextlib.redirect_stdout(None):
            blazar.set("cdbp_blazar", repack_time_limit=args.repack_time_limit)
            return module.measure(blazar, args)


def _of_peer(peer: str, args: argparse.Namespace) -> Any:
    """In a process of its own, on the stock plugins or on another revision of the package."""
    names = ("hosts", "leases", "ended", "seed", "runs", "repack_time_limit")
    command = [sys.executable, "-P", "-m", __package__, args.benchmark]
    command += [f"--{name.replace('_', '-')}={getattr(args, name)}" for name in names]
    with tempfile.TemporaryDirectory() as code:
        if peer == "stock":
            command.append("--plugins=stock")
        else:
            archive = subprocess.check_output(["git", "archive", peer, "cdbp_nova"], cwd=_ROOT)
            subprocess.run(["tar", "-x", "-C", code], input=archive, check=True)
        environment = os.environ | {"PYTHONPATH": f"{code}:{_ROOT}"}
        return json.loads(subprocess.check_output(command, env=environment))["ours"]


def main() -> None:
    args = _parse()
    figures = {"ours": _measure(args), **{peer: _of_peer(peer, args) for peer in args.beside}}
    rounded = json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 3))
    print(json.dumps(rounded, indent=1))


main()
