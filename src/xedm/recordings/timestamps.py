"""Dates and times as instruments and people write them."""

import re
from datetime import UTC, datetime

_DAY_FIRST = re.compile(r"(\d{1,2})\.(\d{1,2})\.(\d{4})(?!\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/](\d{1,2})[-/](\d{1,2})(?!\d)")
_TIME_OF_DAY = re.compile(r"[T_, ]+(\d{1,2})(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(Z|UTC|[-+][\d:]+)?")

EXAMPLE = "2018-07-01 12:00:00"


def parse_time(text: str) -> datetime | None:
    """Read year-month-day or day.month.year with a time of day; the zone is kept if given.

    None for anything else, such as 01/07/2018, which is January in one lab and July in another.
    """
    text = text.strip()
    if date := _YEAR_FIRST.match(text):
        year, month, day = date.groups()
    elif date := _DAY_FIRST.match(text):
        day, month, year = date.groups()
    else:
        return None
    if not (time := _TIME_OF_DAY.fullmatch(text, date.end())):
        return None
    zone = (time[3] or "").replace("UTC", "Z")
    try:
        moment = datetime.fromisoformat(
            f"{year}-{month:0>2}-{day:0>2}T{time[1]:0>2}{time[2]}{zone}"
        )
    except ValueError:
        return None
    return moment if 1900 < moment.year < 3000 else None


def in_utc(moment: datetime, time_zone: str | None) -> datetime:
    """A time without a zone of its own is in `time_zone`, or in UTC if that is None."""
    if moment.tzinfo is None and time_zone not in (None, "UTC"):
        from zoneinfo import ZoneInfo

        moment = moment.replace(tzinfo=ZoneInfo(str(time_zone)))
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
