"""`cdbp check`: find faults in a deployment. The exit statuses are oslo.upgradecheck's."""

import argparse
import json

from oslo_config import cfg
from oslo_upgradecheck import upgradecheck

from cdbp_nova.cmd.check_database import blazars_database
from cdbp_nova.conf import loading
from cdbp_nova.planner.checks import run_checks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=("table", "json"), default="table")


def run(args: argparse.Namespace) -> int:
    conf = loading.parse(cfg.ConfigOpts(), loading.as_arguments(args.config_file))
    results = run_checks(conf, of_blazar={"Blazar's database": blazars_database})
    if args.format == "table":
        return int(_CheckResults(results).check())
    checks = [{"check": n, "result": r.code, "details": r.details} for n, r in results.items()]
    print(json.dumps({"name": _CheckResults.display_title, "checks": checks}))
    return int(max(result.code for result in results.values()))


class _CheckResults(upgradecheck.UpgradeCommands):
    """Prints results that are already known, as oslo.upgradecheck's table."""

    display_title = "cdbp check"

    def __init__(self, results: dict[str, upgradecheck.Result]) -> None:
        self._upgrade_checks = tuple(
            (name, lambda _, result=result: result) for name, result in results.items()
        )
