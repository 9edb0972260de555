"""Refuse a table in which an unread column looks like a size, a count or a state.

Read without it, too few or too many hosts would be proved enough.
"""

import re
from collections.abc import Callable

from cdbp_nova.model import MEMORY_MB, VCPU
from cdbp_nova.model.resources import PCPU
from cdbp_nova.sources.files.columns import IGNORE, heading_key, quoted, words_of
from cdbp_nova.sources.files.contents import CellKind, Contents
from cdbp_nova.sources.files.table import Table
from cdbp_nova.sources.files.units import BYTES
from cdbp_nova.sources.files.vocabulary import LIKE_CPUS, TIME_FIELDS

_MOST_CPUS = 4096
_NO_CPUS = re.compile(
    r"(id|no|nr|gb|gib|mb|mib)$|mem|disk|gpu|price|cost|prior|rack|vlan|port|year|version|row|index"
)
_MEMORY = re.compile(r"mem(?!ber)|^v?ram|speicher|m.moire|^size[gm]i?b")
_OF = "(n|no|nr|num|number|total|requested|req)?(of)?"
_COUNTS = "nodes|nodecount|machines|servers|hosts|units|copies|number|num|n|anzahl|nombre|cantidad"
_SEATS = "vms?count|seats|students|participants|attendees|users|workers|desktops|clustersize"
_STATE = re.compile(r"stat(e|us|ut)|power|phase|lifecycle|zustand|.tat$|estado|condition")
# Rows with periods may be history, in which what has since stopped did take room.
_NEVER = "(cancel|reject|declin|withdr[ae]w|stornier|abgelehnt|annul).*|denied|refused|noshow|void"
_GONE = (
    "(vm|power|powered|shut)?(off|stopped|deallocated|down)|offline|suspended|shelved.*|deleted"
    "|terminated|retired|decommissioned|inactive|disabled|(in)?maintenance|broken|failed|template"
)
_WANTED = re.compile("(is)?(approved|accepted|confirmed|active|enabled|poweredon|inservice)")
_YES, _NO = {"true", "yes", "y", "x", "1"}, {"false", "no", "n", "0"}


def refuse_unread_amounts(table: Table, unread: Callable[[], list[Contents]], count: str) -> None:
    """``count`` is the field that tells for how many VMs or hosts a row stands, if any does."""
    columns = [c for c in unread() if c.index in table.unread] if table.unread else []
    # A column that is to give the CPUs may well be the last one that is left.
    for contents in sorted(columns, key=lambda c: not LIKE_CPUS.search(c.heading)):
        heading = contents.heading
        unknown = f"the column {quoted(heading)} is unknown but"
        if state := count and _excluding_state(table, contents):
            cause = f"{unknown} says {quoted(state)}; delete the rows that do not count, or"
            table.ask(cause, {heading: IGNORE})
        elif _multiplies_cpus(table, contents):
            cause = f"{unknown} may multiply {quoted(table.columns[VCPU].heading)};"
            table.ask(f"{cause} put the product there if so, and", {heading: IGNORE})
        elif meaning := _meaning(table, contents, count):
            table.ask(f"{unknown} may be {meaning};", {heading: meaning}, {heading: IGNORE})
            table.assume(contents.index, meaning)


def _meaning(table: Table, contents: Contents, count: str) -> str | None:
    key, numeric = heading_key(contents.heading), contents.first[:1].isdigit()
    whole = contents.kind is CellKind.NUMBER and not any(n % 1 > 0 for n in contents.numbers)
    rows = len(contents.numbers)
    whole &= rows < 3 or contents.numbers.tolist() != [contents.span[0] + n for n in range(rows)]
    counts = f"{_OF}({_COUNTS}|{_SEATS if count == 'amount' else _COUNTS})(needed|requested)?"
    if count and re.fullmatch(counts, key):
        return count if count not in table.columns and whole and contents.span[1] > 1 else None
    if "flavor" in table.columns and table.options.flavors:
        return None
    if MEMORY_MB not in table.columns and numeric and _MEMORY.search(key):
        return "_".join(["memory", *[w for w in words_of(contents.heading) if w in BYTES][:1]])
    could_be = whole and 0 < contents.span[1] <= _MOST_CPUS and not _NO_CPUS.search(key)
    if table.columns.keys().isdisjoint((VCPU, PCPU, "flavor")):
        return "vcpus" if could_be or (numeric and LIKE_CPUS.search(key)) else None
    return None


def _multiplies_cpus(table: Table, contents: Contents) -> bool:
    """Cores may be those of one socket, and CPUs may be sockets."""
    own = heading_key(table.columns[VCPU].heading) if VCPU in table.columns else "total"
    factor = "^(cpu|n|no|num|number)?(of)?socket" if "core" in own else "coresper(cpu|proc)"
    in_doubt = not re.search("vcpu|total", own) and re.search(factor, heading_key(contents.heading))
    return bool(in_doubt) and contents.span[1] > 1


def _excluding_state(table: Table, contents: Contents) -> str | None:
    """A cell which says that its row is no VM or host to plan with."""
    key, timed = heading_key(contents.heading), sum(f in table.columns for f in TIME_FIELDS) > 1
    words = _NEVER if timed else f"{_NEVER}|{_GONE}"
    for cell in contents.values:
        word = heading_key(cell)
        if (
            re.fullmatch(words if _STATE.search(key) else _NEVER, word)
            or (word in _YES and re.fullmatch(f"(is)?({words})", key))
            or (word in _NO and _WANTED.fullmatch(key))
        ):
            return cell
    return None
