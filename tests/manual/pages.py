"""Reading the code blocks of the manual."""

import re
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[2]
GUIDES = SWITCH, TENANT = ROOT / "doc/source/switch.rst", ROOT / "doc/source/tenant.rst"
"""Their commands need a cloud, so the lab runs them."""
BLOCK = re.compile(r"^( *)\.\. code-block:: (\S+)\n((?:\1 +.*\n|\n)*)", re.MULTILINE)


def blocks(page):
    """Each code block's language, caption and text."""
    for _, language, body in BLOCK.findall(page.read_text()):
        options, _, text = ("\n" + textwrap.dedent(body)).partition("\n\n")
        caption = re.search(r":(?:caption|name): (\S+)$", options, re.MULTILINE)
        yield language, caption and caption[1], text.strip("\n") + "\n"


def examples(text):
    """Each command of a console block, with the lines shown under it."""
    joined = re.sub(r"\\\n|(?<=\|)\n(?= )", "", text)
    for example in re.split(r"^\$ ", joined, flags=re.MULTILINE)[1:]:
        command, *shown = example.splitlines()
        yield command, shown


def pattern_for(line):
    return ".*".join(re.escape(" ".join(part.split())) for part in line.split("..."))


def shows(output, shown):
    flat = "\n".join(" ".join(line.split()) for line in output.splitlines())
    return all(re.search(pattern_for(line), flat) for line in shown)
