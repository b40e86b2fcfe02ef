"""Times in a table. One format is settled for a column, and a cell that breaks it is refused."""

import datetime
import math
import re
from calendar import isleap
from collections import Counter
from contextlib import suppress
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import attrs
from dateutil import parser

from nmem.tables.numbers import as_number

Time = datetime.datetime

_EPOCH, _SPREADSHEET_EPOCH = Time(1970, 1, 1), Time(1899, 12, 30)
_SPREADSHEET_DAYS = 25_000, 75_000  # 1968 to 2105
_LATEST_SECONDS = 1e11  # a larger number counts thousandths of them, or millionths, and so on
_CLEARLY = 3  # times as uneven, for one order of day and month to be ruled out
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<y>\d{4}|\d\d(?!:))"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_CLOCK = (
    r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?|\d\d? ?[ap]m|\d\d(?:\d\d){0,2}(?:\.\d+)?"
)
_ZONE = r"(?: ?(?:[a-z]{1,4})?(?: ?[-+]\d\d?(?::?\d\d)?)?)"
_THEN = rf"(?:(?:[T_:]|,? +(?:at +|- +)?)(?P<clock>(?:{_CLOCK}){_ZONE}))?"
_STYLES = {
    "year first": r"(?P<y>\d{4})(?P<mark>[-/.])(?P<m>\d\d?)(?P=mark)(?P<d>\d\d?)" + _THEN,
    "in doubt": r"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d\d(?:\d\d)?)" + _THEN,
    "digits": r"(?P<y>(?:19|20)\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)"
    rf"(?:(?:[T_ -]|(?=\d{{4}}))(?P<clock>(?:{_CLOCK}){_ZONE}))?",
    "months": r"(?P<y>(?:19|20)\d\d)[-/](?P<m>\d\d)",
    "day and name": rf"{_DAY}[-/ ]?{_MONTH}(?:,?[-/ ]?{_YEAR})?" + _THEN,
    "name and day": rf"{_MONTH}[-/ ]+{_DAY}(?:,?[-/ ]{_YEAR})?" + _THEN,
    "year last": rf"{_MONTH} +{_DAY} +(?P<clock>(?:{_CLOCK}){_ZONE}) +(?P<y>\d{{4}})",
    "year and name": rf"(?P<y>\d{{4}})[-/ ]{_MONTH}(?:[-/ ]{_DAY})?" + _THEN,
    "name and year": rf"{_MONTH}[-/ ](?P<y>\d{{4}})",
    "clock": rf"(?=\d\d?:)(?P<clock>(?:{_CLOCK}){_ZONE})",
}
_PATTERNS = {name: re.compile(rf"\[?{_WEEKDAY}{each}\]?", re.I) for name, each in _STYLES.items()}


class _Spelling(NamedTuple):
    style: str
    mark: str | None
    year_digits: int


def _spelling(cell: str) -> _Spelling | None:
    for style, pattern in _PATTERNS.items():
        if found := pattern.fullmatch(cell):
            parts = found.groupdict()
            return _Spelling(style, parts.get("mark"), len(parts.get("y") or parts.get("c") or ""))
    return None


def is_time(cell: str) -> bool:
    """Whether a cell is spelt as a date or a time of day, and not as a plain number."""
    return math.isnan(as_number(cell)) and _spelling(cell) is not None


def is_in_digits(cell: str) -> bool:
    """Whether a number could be a date, such as 20240301."""
    return len(cell) in (8, 12, 14) and bool(_PATTERNS["digits"].fullmatch(cell))


@attrs.define
class Format:
    """How one column spells its times. With no `spelling`, they are numbers."""

    spelling: _Spelling | None
    example: str
    order: str = "ymd"
    in_days: bool = False  # as a spreadsheet counts
    year: int = 1970  # for dates that have none; it moves on when the months start again
    month: int = 0

    def read(self, cell: str) -> Time:
        """Raises ValueError, with the cause, for a cell that is not in this format."""
        with suppress(ValueError, OverflowError):
            if self.spelling is None and math.isfinite(number := as_number(cell)):
                return _from_number(number, self.in_days)
            if self.spelling is not None and _spelling(cell) == self.spelling:
                found = _PATTERNS[self.spelling.style].fullmatch(cell)
                assert found
                return self._time(found.groupdict())
        how = (
            f", {_ORDERS[self.order]}"
            if self.spelling and self.spelling.style == "in doubt"
            else ""
        )
        raise ValueError(f"{cell[:40]!r} is not a time like {self.example[:40]!r}{how}")

    def _time(self, parts: dict[str, str]) -> Time:
        if "a" in parts:
            parts |= dict(zip(self.order, (parts["a"], parts["b"], parts["c"])))
        name, day = parts.get("m") or "1", int(parts.get("d") or 1)
        month = int(name) if name.isdigit() else _MONTHS.index(name.lower()) + 1
        year = _full_year(parts["y"]) if parts.get("y") else self._year_of(month, day)
        midnight = Time(year, month, day)
        if not (clock := parts.get("clock")):
            return midnight
        if clock in ("24:00", "24:00:00"):
            return midnight + datetime.timedelta(days=1)
        with suppress(ValueError):
            return Time.fromisoformat(f"{midnight.date()}T{clock}")
        return parser.parse(f"{midnight.date()} {clock}", ignoretz=True)

    def _year_of(self, month: int, day: int) -> int:
        self.year += month < self.month - 6
        self.month = month
        while (month, day) == (2, 29) and not isleap(self.year):
            self.year -= 1
        return self.year


def format_of(name: str, cells: list[str], order: str | None) -> Format:
    """That of most of a column's cells. `order` is "dmy", "mdy" or "ymd", if the user has said.

    Raises ValueError, with the cause, if the cells do not settle it.
    """
    spelt = [cell for cell in cells if is_time(cell) or is_in_digits(cell)]
    numbers = [cell for cell in cells if math.isfinite(as_number(cell)) and not is_in_digits(cell)]
    if len(numbers) >= len(spelt):
        return Format(None, [*numbers, *cells, ""][0], in_days=_counts_days(name, numbers))
    ((spelling, _),) = Counter(map(_spelling, spelt)).most_common(1)
    assert spelling
    alike = [cell for cell in spelt if _spelling(cell) == spelling]
    found = Format(spelling, alike[0])
    if spelling.style == "in doubt":
        found.order = order or _settled_order(found, alike)
        if 2 * len(_read_all(found, alike)) < len(alike):
            raise ValueError(f"most dates, such as {alike[-1]!r}, are not {_ORDERS[found.order]}")
    elif not spelling.year_digits and spelling.style != "clock":
        found.year = _first_year(found, alike)
    return found


def _read_all(form: Format, cells: list[str]) -> list[Time]:
    form, times = attrs.evolve(form), []
    for cell in cells:
        with suppress(ValueError):
            times.append(form.read(cell).replace(tzinfo=None))
    return times


def _settled_order(form: Format, cells: list[str]) -> str:
    """The order that reads the most cells, and then the one that makes the most even steps."""
    assert form.spelling
    orders = ["dmy", "mdy", "ymd"][: 2 if form.spelling.year_digits == 4 else 3]
    read = {order: _read_all(attrs.evolve(form, order=order), cells) for order in orders}
    most, latest = max(map(len, read.values())), Time.now() + datetime.timedelta(days=366)
    left = [order for order in orders if len(read[order]) == most]
    left = [order for order in left if most and max(read[order]) < latest] or left
    if form.spelling.mark != "-":
        left = [order for order in left if order != "ymd"] or left
    steps = {order: _steps(read[order]) for order in left}
    if all(steps.values()):
        unevenness = {order: max(each) / median(each) for order, each in steps.items()}
        left = [each for each in left if unevenness[each] < _CLEARLY * min(unevenness.values())]
    if form.spelling.mark == "." and "dmy" in left:
        return "dmy"
    shortest, *others = sorted(left, key=lambda order: sum(steps[order]))
    for other in others:
        # The first of each month looks just like the first days of January.
        is_monthly = all(each.day == 1 for each in read[other])
        is_alike = sum(steps[other]) <= _CLEARLY * sum(steps[shortest])
        if is_monthly or is_alike:
            flags = " or ".join(f"--{_ORDERS[each].replace(' ', '-')}" for each in left)
            raise ValueError(f"the order of {cells[0]!r} is in doubt; pass {flags}")
    return shortest


def _steps(times: list[Time]) -> list[float]:
    return [abs((b - a).total_seconds()) for a, b in pairwise(times) if a != b]


def _first_year(form: Format, cells: list[str]) -> int:
    """For dates that have no year: the latest that leaves none in the future, or impossible."""
    now = Time.now()
    for year in range(now.year, now.year - 30, -1):
        times = _read_all(attrs.evolve(form, year=year), cells)
        if not times or (min(times).year == year and times[-1] < now + datetime.timedelta(days=1)):
            return year
    return now.year


def _full_year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else 1970 + (int(digits) - 70) % 100


def _from_number(number: float, in_days: bool) -> Time:
    if in_days:
        return _SPREADSHEET_EPOCH + datetime.timedelta(seconds=round(number * 86_400))
    while abs(number) > _LATEST_SECONDS:
        number /= 1000
    return _EPOCH + datetime.timedelta(seconds=max(number, -_LATEST_SECONDS / 2))


def _counts_days(name: str, cells: list[str]) -> bool:
    """Whether numbers are a spreadsheet's dates. Seconds are seldom so many, and so close."""
    low, high = _SPREADSHEET_DAYS
    numbers = [*map(as_number, cells)]
    if not numbers or not all(low < each < high for each in numbers):
        return False
    # Days that hold whole seconds need many decimals, which a count of seconds would not.
    whole_seconds = all(abs(math.remainder(each * 86_400, 1)) < 0.05 for each in numbers)
    long = any(round(each, 4) != each for each in numbers)
    return "date" in name or "stamp" in name or (whole_seconds and long)
