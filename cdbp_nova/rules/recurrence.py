"""The dates of an iCalendar RRULE (RFC 5545). Each ``ValueError`` names the cause for a tenant."""

import calendar
import contextlib
import datetime
import itertools
import re
import zoneinfo

from dateutil import rrule

_LONGEST_RULE = 500
_MOST_YEARS = 2
_NUMBERS = r"[+-]?\d{1,3}(,[+-]?\d{1,3})*"
_DAY = "(MO|TU|WE|TH|FR|SA|SU)"
_PARTS = {
    "FREQ": "MINUTELY|HOURLY|DAILY|WEEKLY|MONTHLY|YEARLY",
    "COUNT": r"[1-9]\d{0,8}",
    "INTERVAL": r"[1-9]\d{0,5}",
    "UNTIL": r"\d{8}(T\d{6}Z?)?",
    "WKST": _DAY,
    "BYDAY": rf"([+-]?[1-9]\d?)?{_DAY}(,([+-]?[1-9]\d?)?{_DAY})*",
    **dict.fromkeys(("BYMINUTE", "BYHOUR", "BYMONTHDAY", "BYYEARDAY"), _NUMBERS),
    **dict.fromkeys(("BYWEEKNO", "BYMONTH", "BYSETPOS"), _NUMBERS),
}


def zone_named(name: object) -> datetime.tzinfo:
    if name == "UTC":
        return datetime.UTC
    if isinstance(name, str) and len(name) < 80:
        with contextlib.suppress(ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
            return zoneinfo.ZoneInfo(name)
    raise ValueError(f"timezone {name!r:.80} is not a zone such as Europe/Paris")


def starts(rule: object, first: int, zone: datetime.tzinfo, most: int) -> list[int]:
    """From ``first`` on, as Unix time. They keep their local time of day when the clocks change."""
    parts = _parts(rule)
    count, until = int(parts.pop("COUNT", 0)), _until(parts.pop("UNTIL", None), zone)
    # The clocks' changes would bend an interval of hours, unless the rule names hours or days.
    by_the_clock = parts["FREQ"] not in ("MINUTELY", "HOURLY") or parts.keys() - {
        "FREQ",
        "INTERVAL",
    }
    local = datetime.datetime.fromtimestamp(first, zone if by_the_clock else datetime.UTC)
    horizon = first + _MOST_YEARS * 366 * 86400
    if count > most:
        raise _too_many(most)
    if horizon < until < float("inf"):
        raise _too_long()
    shift, found = _years_to_the_end_of_time(local.year), []
    try:
        text = ";".join(map("=".join, parts.items()))
        dates = rrule.rrulestr(text, dtstart=local.replace(year=local.year + shift, tzinfo=None))
        for date in itertools.islice(dates, count or most + 1):
            if date.year - shift > local.year + _MOST_YEARS + 1:
                break
            found.append(int(date.replace(year=date.year - shift, tzinfo=local.tzinfo).timestamp()))
    except (ValueError, IndexError, TypeError, OverflowError) as error:
        raise ValueError(f"repeat is not a rule that can be followed: {error}") from None
    found = sorted({each for each in found if first <= each <= min(until, horizon)})
    if not found:
        raise ValueError("repeat gives no date from start_date on")
    if len(found) > most:
        raise _too_many(most)
    if len(found) < count:
        raise _too_long()
    return found


def _parts(rule: object) -> dict[str, str]:
    if not isinstance(rule, str) or len(rule) > _LONGEST_RULE:
        raise ValueError(f"repeat must be an RRULE of at most {_LONGEST_RULE} characters")
    parts: dict[str, str] = {}
    for part in rule.strip().upper().removeprefix("RRULE:").removesuffix(";").split(";"):
        name, _, value = part.partition("=")
        if name in parts or name not in _PARTS or not re.fullmatch(_PARTS[name], value, re.ASCII):
            raise ValueError(
                f"repeat cannot have {part!r:.80}; it is an RRULE such as FREQ=WEEKLY;COUNT=10"
            )
        parts[name] = value
    if "FREQ" not in parts:
        raise ValueError("repeat needs a FREQ")
    if ("COUNT" in parts) == ("UNTIL" in parts):
        raise ValueError("repeat needs either COUNT or UNTIL, so that the series has an end")
    # A search for such a date, if there is none, would take minutes.
    barred = {"MINUTELY": "BY", "HOURLY": "BYSETPOS", "DAILY": "BYSETPOS"}.get(parts["FREQ"])
    if name := next((name for name in parts if barred and name.startswith(barred)), ""):
        raise ValueError(f"repeat cannot have {name} with FREQ={parts['FREQ']}")
    return parts


def _until(text: str | None, zone: datetime.tzinfo) -> float:
    """A day counts whole."""
    if text is None:
        return float("inf")
    try:
        moment = datetime.datetime.fromisoformat(text if "T" in text else f"{text}T235959")
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(f"repeat has UNTIL={text}, which is not a date") from None


def _years_to_the_end_of_time(year: int) -> int:
    """To the last years that have the same calendar as those of the series.

    dateutil seeks a next date until the year 9999, which takes long from today if there is none.
    """

    def calendars(first: int) -> list[tuple[int, bool]]:
        years = range(first - 1, first + _MOST_YEARS + 2)
        return [(calendar.weekday(each, 1, 1), calendar.isleap(each)) for each in years]

    last = datetime.MAXYEAR - _MOST_YEARS - 3
    return (
        next(each for each in range(last, year - 1, -1) if calendars(each) == calendars(year))
        - year
    )


def _too_many(most: int) -> ValueError:
    return ValueError(f"repeat gives more than {most} dates, which is the limit of a series")


def _too_long() -> ValueError:
    return ValueError(f"repeat must end within {_MOST_YEARS} years, which is the limit of a series")
