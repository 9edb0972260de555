"""`cdbp db`: manage the schema of the store, and of our tables in Blazar's database."""

import argparse
import contextlib

from cdbp_nova import conf
from cdbp_nova.blazar.schema import BlazarDatabase
from cdbp_nova.store.database import Database


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=["sync", "version"],
        help="sync creates the schema or brings it up to date; version prints its version",
    )
    parser.add_argument(
        "--blazar",
        action="store_true",
        help="the tables of the queue and of reclaiming in Blazar's database, not the store; "
        "give blazar.conf with --config-file",
    )


def run(args: argparse.Namespace) -> int:
    connect = BlazarDatabase.of_blazar if args.blazar else Database.from_conf
    with contextlib.closing(connect(conf.load(args.config_file))) as database:
        if args.action == "sync":
            database.upgrade()
        print(database.version() or "none")
    return 0
