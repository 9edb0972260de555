"""Dates as Unix time. The machine's own zone and today's date never matter."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Callable, Iterable

from cdbp_nova.model import InputError
from cdbp_nova.sources.files.options import CHOICES, ReadOptions

COMPACT_DAY = re.compile(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
# fromisoformat would also take "09.30" for nine o'clock and three tenths of a second.
_ISO = re.compile(r"\d{4}-\d\d-\d\d($|[T ]\d\d:\d\d)|\d{8}T\d{4}")
_NUMERIC = re.compile(r"(?<![\d:./-])(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?![\d:])")
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?![\d:])(?: ?([ap])\.?m\b\.?)?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[ T])(\d\d?)[.h](\d\d)$")
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_EPOCH = datetime.datetime.fromisoformat("1970-01-01")
_NOT_A_DATE = "is not a date such as 2027-03-14 09:00"


def _zone(options: ReadOptions) -> datetime.tzinfo:
    name = options.timezone
    if name.upper() in ("UTC", "GMT", "Z"):
        return datetime.UTC
    import zoneinfo

    try:
        if offset := _OFFSET.fullmatch(name):
            sign, hours, minutes = offset.groups("0")
            shift = datetime.timedelta(hours=int(hours), minutes=int(minutes))
            return datetime.timezone(-shift if sign == "-" else shift)
        return zoneinfo.ZoneInfo(name)
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        raise InputError(
            f"{options.spell('timezone')} {name!r} is not a zone such as Europe/Paris"
        ) from None


class Dates:
    """The dates of one file. ``03/04/2027`` is settled by the user, or by the other dates."""

    def __init__(
        self, options: ReadOptions, cells: Callable[[], Iterable[str]], *, strict: bool = True
    ) -> None:
        """Unless ``strict``, a time that occurs twice as the clocks go back is the first."""
        self._zone, self._strict = _zone(options), strict
        self._options = options
        self._given_order = options.date_order
        self._cells = cells
        # dateutil is slow, so it sees each day once and not each time of day.
        self._day = functools.lru_cache(maxsize=2**14)(self._spelled_out)

    def parse(self, text: str, later: float = 0) -> float:
        """``later`` is seconds on the local clock, which may change meanwhile."""
        try:
            moment = self._moment(text)
            return self._unix_time(moment + datetime.timedelta(seconds=later) if later else moment)
        except ArithmeticError:
            raise ValueError(_NOT_A_DATE) from None

    def is_day(self, text: str) -> bool:
        """Whether it is a date without a time of day."""
        return ":" not in text and self._moment(text).time() == datetime.time()

    def _moment(self, text: str) -> datetime.datetime:
        if _ISO.match(text) or COMPACT_DAY.fullmatch(text):
            try:
                return datetime.datetime.fromisoformat(text)
            except ValueError:
                pass
        if len(text) > 80:
            raise ValueError(_NOT_A_DATE)
        text = unicodedata.normalize("NFKC", text)
        clock = _CLOCK.search(text) or _DOTTED_CLOCK.search(text)
        if clock is None:
            return self._day(text)
        day = self._day(f"{text[: clock.start()]}00:00{text[clock.end() :]}")
        return day + _time_of_day(*clock.groups(""))

    def _unix_time(self, moment: datetime.datetime) -> float:
        if moment.tzinfo is not None:
            return moment.timestamp()
        if self._zone is datetime.UTC:
            return (moment - _EPOCH).total_seconds()
        before, after = (moment.replace(tzinfo=self._zone, fold=n).timestamp() for n in (0, 1))
        if before > after or (before < after and self._strict):
            raise ValueError(
                f"{'occurs twice' if before < after else 'does not exist'} in {self._zone}, "
                "where the clocks change then; add an offset such as +01:00"
            )
        return before

    def _spelled_out(self, text: str) -> datetime.datetime:
        from dateutil import parser

        if re.fullmatch(r"\d*[.,]?\d*", text):
            raise ValueError("is a plain number, but the file's first time is a date")
        if numeric := _NUMERIC.search(text):
            text = text.replace(numeric[0], self._ordered(numeric).isoformat())
        text = re.sub(r"(\d{4})[年년.] ?(\d\d?)[月월.] ?(\d\d?)[日일.]?", r"\1-\2-\3 ", text)
        text = re.sub(r"\b(\d\d?)[- ]([A-Za-z]{3,9})[- ](\d\d)(?![\d:])", r"\1 \2 20\3", text)
        # dateutil reads "UTC+2" as POSIX does: two hours behind.
        text = re.sub(r"\b(?:UTC|GMT) ?(?=[+-]\d)", "", text)
        try:
            # What the text leaves out comes from the default, and then the two differ.
            first, second = (
                parser.parse(text, default=datetime.datetime.fromisoformat(day), tzinfos=_zone_of)
                for day in ("2000-01-01", "2004-03-03")
            )
        except _UnknownZoneError as error:
            raise ValueError(
                f"has the zone {error}, and such names are ambiguous; "
                "write an offset such as +01:00, or remove it and give the zone with "
                + self._options.spell("timezone")
            ) from None
        except (ValueError, TypeError, IndexError):
            raise ValueError(_NOT_A_DATE) from None
        if first != second:
            raise ValueError("lacks its day, month or year")
        if re.match(r"\d{4}\W+(1[3-9]|[23]\d)\W", text + " "):
            raise ValueError(_NOT_A_DATE)
        return first

    def _ordered(self, numeric: re.Match[str]) -> datetime.date:
        readings = _readings(numeric, self._given_order)
        if not readings:
            order = f" in the order {self._given_order}" if self._given_order else ""
            raise ValueError(f"is not a day of the calendar{order}")
        if self._given_order is None:
            if not self._possible_orders:
                raise ValueError("is among dates of which some put the day first and some not")
            readings = {o: day for o, day in readings.items() if o in self._possible_orders}
        if len(set(readings.values())) > 1:
            days = " or ".join(f"{day.day} {day:%B %Y}" for day in readings.values())
            raise self._options.ask(f"is ambiguous: {days};", "date_order", *readings)
        if not readings:
            raise ValueError(_NOT_A_DATE)
        return readings.popitem()[1]

    @functools.cached_property
    def _possible_orders(self) -> set[str]:
        days = {match[0]: match for cell in self._cells() if (match := _NUMERIC.search(cell[:80]))}
        orders = set(CHOICES["date_order"])
        return orders.intersection(*filter(None, map(_readings, days.values())))


@functools.lru_cache(maxsize=2**11)
def _time_of_day(
    hours: str, minutes: str, seconds: str = "", fraction: str = "", half: str = ""
) -> datetime.timedelta:
    hour, minute, second = int(hours), int(minutes), float(f"0{seconds}.{fraction}")
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half in "pP")
    if minute >= 60 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError("has a time of day that does not exist")
    return datetime.timedelta(hours=hour, minutes=minute, seconds=second)


def _readings(numeric: re.Match[str], given_order: str | None = None) -> dict[str, datetime.date]:
    """The day that three numbers mean, in each order that makes sense of them."""
    first, separator, second, third = numeric.groups()
    orders = ("dmy",) if separator == "." else CHOICES["date_order"]
    readings = {}
    for order in [given_order] if given_order else orders:
        parts = dict(zip(order, (first, second, third), strict=True))
        if len(parts["y"]) == 1 or len(parts["d"]) > 2:
            continue
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year += 2000 if year < 70 else 1900
        try:
            readings[order] = datetime.date(year, int(parts["m"]), int(parts["d"]))
        except ValueError:
            continue
    return readings


class _UnknownZoneError(Exception):
    """A date names its zone by an abbreviation, such as EST."""


def _zone_of(name: str | None, offset: int | None) -> datetime.tzinfo | None:
    if offset is not None:
        return datetime.timezone(datetime.timedelta(seconds=offset))
    if name:
        raise _UnknownZoneError(name)
    return None
