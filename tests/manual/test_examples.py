"""Runs the ``console`` blocks of the README and the manual, and checks the output they show."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.manual.pages import GUIDES, ROOT, blocks, examples, shows

PAGES = [
    path
    for path in (ROOT / "README.rst", *sorted((ROOT / "doc/source").rglob("*.rst")))
    if "$ cdbp" in path.read_text() and path not in GUIDES
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_print_what_the_page_shows(page, tmp_path):
    environment = os.environ | {"PATH": f"{sys.prefix}/bin:{os.environ['PATH']}"}
    commands = []
    for language, caption, text in blocks(page):
        if caption:
            (tmp_path / Path(caption).name).write_text(text)
        for command, shown in examples(text) if language == "console" else ():
            commands.append(command)
            if "--config-file" in command:
                continue
            done = subprocess.run(
                command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True
            )
            output = done.stderr + done.stdout
            assert "Traceback" not in output
            assert shown or done.returncode == 0, f"{command}\n{output}"
            assert shows(output, shown), f"{command}\n{output}"
    assert commands
