"""How `cdbp simulate` grows: a history, and ten shifted copies of it on ten times the hosts.

It fails if the larger takes more than 30 times as long, or the history itself takes 1 GB.
"""

import argparse
import csv
import datetime
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_DATES = ("created", "start", "end", "latest_start", "deleted")
_SHIFT = datetime.timedelta(hours=24 * 17 + 5)


def _read(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def _write(path: Path, rows: list[dict[str, str]]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0].keys())
        writer.writeheader()
        writer.writerows(rows)
    return path


def _copies(rows: list[dict[str, str]], count: int) -> list[dict[str, str]]:
    """Each is later than the one before, and wraps round, so that the load stays even."""
    made = [datetime.datetime.fromisoformat(row["created"]) for row in rows]
    first, span = min(made), max(made) - min(made) + datetime.timedelta(hours=1)
    copies = []
    for number in range(count):
        for row, created in zip(rows, made, strict=True):
            shift = first + (created - first + number * _SHIFT) % span - created
            dates = {
                n: str(datetime.datetime.fromisoformat(row[n]) + shift) for n in _DATES if row[n]
            }
            copies.append(row | dates | {n: f"{row[n]}-{number}" for n in ("id", "project_id")})
    return copies


def _measure(history: Path, hosts: Path, options: list[str]) -> dict[str, float]:
    command = [
        str(Path(sys.prefix, "bin", "cdbp")),
        "simulate",
        str(history),
        "--hosts",
        str(hosts),
    ]
    with tempfile.TemporaryFile() as output:
        options = ["--format", "json", "--reclaim-after", "2h", "--notice", "0m", *options]
        child = subprocess.Popen([*command, *options], stdout=output)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit("cdbp simulate has failed")
        output.seek(0)
        outcome = json.load(output)
    cost = {
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_mb": usage.ru_maxrss // 1024,
    }
    return {name: outcome[name] for name in ("bookings", "hosts")} | cost


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other options go to cdbp simulate."
    )
    parser.add_argument("history", type=Path)
    parser.add_argument("hosts", type=Path, help="with one row for each host")
    args, options = parser.parse_known_args()
    small = _measure(args.history, args.hosts, options)
    hosts = [row | {"name": f"{row['name']}-{n}"} for n in range(10) for row in _read(args.hosts)]
    with tempfile.TemporaryDirectory() as folder:
        history = _write(Path(folder, "history.csv"), _copies(_read(args.history), 10))
        large = _measure(history, _write(Path(folder, "hosts.csv"), hosts), options)
    ratio = large["cpu_seconds"] / small["cpu_seconds"]
    print(json.dumps({"given": small, "tenfold": large, "ratio": round(ratio, 1)}))
    return int(ratio > 30 or small["peak_mb"] >= 1024)


if __name__ == "__main__":
    sys.exit(main())
