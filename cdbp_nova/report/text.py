"""Tables, CSV, times and quantities as text."""

import collections
import csv
import datetime
import io
import math
import re
from collections.abc import Iterable, Sequence

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU
from cdbp_nova.model.text import inert, listed, printable
from cdbp_nova.rules.groups import in_words

_LABELS = {VCPU: "vCPUs", MEMORY_MB: "memory", DISK_GB: "disk"}
_CONTROL = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f]")
_FIGURE = re.compile(r"[-+]?[^\w\s]?[\d,.]*( ?%| [MGT]B| [sh]| min| [A-Z]{3})?")
_EPOCH = datetime.datetime.fromtimestamp(0, datetime.UTC)
_LAST_DATE = datetime.datetime(9999, 1, 1, tzinfo=datetime.UTC).timestamp()


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table for a terminal, without a final newline. Columns of figures are set to the right."""
    import prettytable

    cells = [[printable(str(cell)) for cell in row] for row in rows]
    grid = prettytable.PrettyTable([printable(heading) for heading in header])
    grid.add_rows(cells)
    for index, heading in enumerate(grid.field_names):
        grid.align[heading] = "r" if all(_FIGURE.fullmatch(row[index]) for row in cells) else "l"
    return grid.get_string()


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no text is a formula to a spreadsheet or a command to a terminal."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([inert(c) if isinstance(c, str) else c for c in row] for row in rows)
    return _CONTROL.sub(lambda control: printable(control[0]), text.getvalue())


def format_time(time: float, dated: bool) -> str:
    if math.isinf(time):
        return "never"
    if not dated:
        return f"{time:.15g}"
    try:
        moment = _EPOCH + datetime.timedelta(seconds=time)
    except OverflowError:
        return f"{time:.15g}"
    precision = "seconds" if moment.second else "minutes"
    return moment.isoformat(" ", precision).replace("+00:00", " UTC")


def iso_date(time: float) -> str | None:
    """For JSON and CSV. ``None`` is never."""
    if time > _LAST_DATE:
        return None
    return (_EPOCH + datetime.timedelta(seconds=time)).isoformat(timespec="seconds")


def figure(value: float) -> str:
    """A count or a sum of money."""
    if value == int(value):
        return f"{int(value):,}"
    return f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"


def money(value: float, currency: str) -> str:
    """``$1,200`` or ``1,200 EUR``."""
    return f"{figure(value)} {currency}" if currency.isalpha() else currency + figure(value)


def percent(share: float) -> str:
    """Never 0% or 100% for what is only close to it."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.{0 if 0.1 <= share <= 0.99 or share in (0, 1) else 1}%}"


def counted(count: float, noun: str) -> str:
    return f"{figure(count)} {noun}" + "s" * (count != 1)


def with_counts(names: Iterable[str]) -> str:
    """``a (2) and b``."""
    counts = collections.Counter(sorted(names))
    return listed(name if count == 1 else f"{name} ({count})" for name, count in counts.items())


def label(resource_class: str) -> str:
    return _LABELS.get(resource_class) or in_words(resource_class)


def quantity(resource_class: str, amount: int) -> str:
    """An amount for a column that names its resource: ``8``, ``3.75 GB``."""
    if resource_class == MEMORY_MB:
        return (
            f"{amount:,} MB" if amount % 256 or 0 < amount < 1024 else f"{amount / 1024:,.10g} GB"
        )
    return f"{amount:,} GB" if resource_class == DISK_GB else f"{amount:,}"


def described(resource_class: str, amount: int) -> str:
    """An amount for a sentence: ``8 vCPUs``, ``3.75 GB of memory``."""
    if resource_class == VCPU:
        return counted(amount, "vCPU")
    return f"{quantity(resource_class, amount)} of {label(resource_class)}"
