"""Times in a table, however they are spelt."""

import datetime
import math
import re
from contextlib import suppress

from dateutil import parser

from nmem.tables.numbers import as_number

_EPOCH, _SPREADSHEET_EPOCH = datetime.datetime(1970, 1, 1), datetime.datetime(1899, 12, 30)
_SPREADSHEET_DAYS = 25_000, 75_000  # 1968 to 2105
_LATEST_SECONDS = 1e11  # a larger number counts thousandths of them, or millionths, and so on
_TWO_WAYS = re.compile(r"(\d\d?)([/.-])(\d\d?)\2\d\d(?:\d\d)?(?!\d)")
_LIKE_A_TIME = re.compile(
    r"\d[/.-]\d\d?[/.-]\d|\d:\d\d|\d{8}T\d|\d.*\b[a-z]{3}|\b[a-z]{3}.* \d", re.I
)


def is_time(cell: str) -> bool:
    """Whether a cell is a date or a time of day, and not a plain number."""
    return bool(_LIKE_A_TIME.search(cell)) and parsed(cell, day_first=False) is not None


def parsed(cell: str, day_first: bool) -> datetime.datetime | None:
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(cell)
    with suppress(ValueError, OverflowError):
        in_doubt = day_first and bool(_TWO_WAYS.match(cell))
        return parser.parse(cell, default=_EPOCH, dayfirst=in_doubt, ignoretz=True)
    return None


def from_number(number: float, in_days: bool) -> datetime.datetime:
    if in_days:
        return _SPREADSHEET_EPOCH + datetime.timedelta(seconds=round(number * 86_400))
    while abs(number) > _LATEST_SECONDS:
        number /= 1000
    return _EPOCH + datetime.timedelta(seconds=max(number, -_LATEST_SECONDS / 2))


def counts_days(name: str, cells: list[str]) -> bool:
    """Whether numbers are a spreadsheet's dates. Seconds are seldom so many, and so close."""
    low, high = _SPREADSHEET_DAYS
    numbers = [as_number(cell) for cell in cells if cell]
    if not all(low < each < high for each in numbers):
        return False
    # Days that hold whole seconds need many decimals, which a count of seconds would not.
    whole_seconds = all(abs(math.remainder(each * 86_400, 1)) < 0.05 for each in numbers)
    long = any(round(each, 4) != each for each in numbers)
    return "date" in name or "stamp" in name or (whole_seconds and long)


def is_day_first(cells: list[str]) -> bool | None:
    """As a day past 12 shows, or else as makes the shorter time of them. None if nothing does."""
    found = [each for cell in cells if (each := _TWO_WAYS.match(cell))]
    firsts, seconds = ({int(each[group]) for each in found} for group in (1, 3))
    if not found or max(firsts | seconds) > 12:
        return max(firsts, default=0) > 12
    if len(firsts) != len(seconds):
        return len(firsts) > len(seconds)
    return True if found[0][2] == "." else None
