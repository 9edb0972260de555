"""A program written against a release keeps working.

``released_names.txt`` lists what the releases' manuals name, what their packages export and what
their entry points load: each with its members, and their arguments. Lines are only ever added.
"""

import configparser
import inspect
import pkgutil
import pyclbr
import re
from pathlib import Path

import pytest

from cdbp_nova.model import PAPER_POOL, Problem
from cdbp_nova.solvers import Limits
from cdbp_nova.solvers.encoding import encode
from cdbp_nova.solvers.limits import Clock
from cdbp_nova.solvers.run import Run
from cdbp_nova.store import Store

HERE = Path(__file__).parent
LINES = (HERE / "released_names.txt").read_text().splitlines()


def owner_of(path):
    """``run`` and ``store`` stand for objects, whose parts have classes without a public name."""
    root, _, part = path.partition(":")
    if root == "run":
        run = Run(encode(Problem((), PAPER_POOL)), Limits(), Clock(Limits()))
        return type(getattr(run, part))
    return (
        type(getattr(Store("sqlite:////never-opened"), part))
        if root == "store"
        else pkgutil.resolve_name(path)
    )


def members(cls):
    """The public attributes that this project gives a class or its objects."""
    found = set()
    for base in (base for base in cls.__mro__ if base.__module__.startswith("cdbp_nova")):
        found.update(vars(base), inspect.get_annotations(base))
        found.update(re.findall(r"\bself\.(\w+)(?=[^\n(=]*= )", inspect.getsource(base)))
    return {name for name in found if not name.startswith("_")}


def arguments(function):
    """As in a signature, with ``=`` after those that may be left out."""
    names = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.KEYWORD_ONLY and "*" not in names:
            names.append("*")
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD) and one.name != "self":
            names.append(one.name + "=" * (one.default is not one.empty))
    return names


def assert_takes(function, released):
    """Both the shortest and the longest call of the release bind, by position and by name."""
    present = arguments(function)
    by_position = released[: released.index("*")] if "*" in released else released
    assert [a.rstrip("=") for a in present[: len(by_position)]] == [
        a.rstrip("=") for a in by_position
    ]
    assert {a.rstrip("=") for a in released} - {"*"} <= {a.rstrip("=") for a in present}
    assert {a for a in present if not a.endswith("=")} - {"*"} <= set(released)


@pytest.mark.parametrize("path", sorted({line.split()[0] for line in LINES if "=>" not in line}))
def test_a_name_keeps_its_members_and_arguments(path):
    owner = owner_of(path)
    for line in (line for line in LINES if line.split()[0] == path):
        member, call = re.fullmatch(r"\S+ ?(?:\.(\w+))?(?:\((.*)\))?", line).groups()
        if member:
            assert hasattr(owner, member) or member in members(owner), line
        if call is not None:
            assert_takes(getattr(owner, member) if member else owner, call.split())


@pytest.mark.parametrize(
    ("module", "name"), [("filters", "CDBPFilter"), ("weights", "CDBPWeigher")]
)
def test_the_classes_that_nova_conf_names_are_there(module, name):
    # Importing them would bring Nova's options into this process. The functional tests call them.
    assert name in pyclbr.readmodule(f"cdbp_nova.scheduler.{module}")


def test_every_entry_point_keeps_its_name():
    setup = configparser.ConfigParser()
    setup.read(HERE.parents[1] / "setup.cfg")
    present = {
        f"{group} => {line.split()[0]}"
        for group, lines in setup["options.entry_points"].items()
        for line in lines.strip().splitlines()
    }

    assert {line for line in LINES if "=>" in line} <= present
