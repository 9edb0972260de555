"""The directive ``cdbp-commands``: a section for each command, holding its ``--help``."""

import contextlib
import importlib.metadata
import io
import os
from unittest import mock

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from cdbp_nova.cmd.main import COMMANDS, main

CLIENT_COMMANDS = importlib.metadata.distribution("cdbp-nova").entry_points.select(
    group="openstack.reservation.v1"
)


def help_of(command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return text.getvalue()


class Commands(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        with mock.patch.dict(os.environ, COLUMNS="92"):
            helps = {f"cdbp {command}": help_of(command) for command in COMMANDS}
            for each in CLIENT_COMMANDS:
                name = f"openstack {each.name.replace('_', ' ')}"
                helps[name] = each.load()(None, None).get_parser(name).format_help()
        return [
            nodes.section(
                "",
                nodes.title(text=command),
                nodes.literal_block(text=text, language="text"),
                ids=[nodes.make_id(command)],
            )
            for command, text in helps.items()
        ]


def setup(app: Sphinx) -> None:
    app.add_directive("cdbp-commands", Commands)
