"""`cdbp db`: manage the store's schema."""

import argparse
import contextlib

from cdbp_nova import conf
from cdbp_nova.store.database import Database


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=["sync", "version"],
        help="sync creates the schema or brings it up to date; version prints its version",
    )


def run(args: argparse.Namespace) -> int:
    with contextlib.closing(Database.from_conf(conf.load(args.config_file))) as database:
        if args.action == "sync":
            database.upgrade()
        print(database.version() or "none")
    return 0
