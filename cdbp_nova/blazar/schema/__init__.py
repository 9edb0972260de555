"""Making our tables in Blazar's database, under an Alembic history of their own.

It imports nothing of Blazar, so that ``cdbp db sync --blazar`` runs wherever blazar.conf is.
"""

import pathlib
from typing import Self

from oslo_config import cfg

from cdbp_nova.model import InputError
from cdbp_nova.store.database import Database

WITH_QUEUE, WITH_LEDGER = "0001", "0002"
"""The revisions that have their tables."""
VERSION_TABLE = "cdbp_alembic_version"
HOW_TO_MAKE = "cdbp db sync --blazar --config-file /etc/blazar/blazar.conf"


class BlazarDatabase(Database):
    title, option = "Blazar's database", "[database] connection"
    migrations, version_table = pathlib.Path(__file__).with_name("migrations"), VERSION_TABLE

    @classmethod
    def of_blazar(cls, conf: cfg.ConfigOpts) -> Self:
        """Raises ``InputError`` if the files lead to another service's database."""
        conf.register_opt(cfg.StrOpt("connection", secret=True), "database")
        if not conf.database.connection:
            raise InputError(f"{cls.option} is not set; give blazar.conf with --config-file")
        database = cls(conf.database.connection)
        if not database.has_table("computehost_allocations"):
            raise InputError(
                f"{database} has none of Blazar's tables; give blazar.conf with --config-file, "
                "and run `blazar-db-manage upgrade head` first"
            )
        return database
