"""Numbers that are written with their unit, such as "20.4 °C". One unit holds for a column."""

import math
import re
from collections import Counter
from collections.abc import Iterable

_QUANTITY = re.compile(
    r"(?P<before>[$€£¥]?) ?(?P<number>[-+−]?[\d.,](?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?) ?"
    r"(?P<unit>(?:(?:[^\W\d_]|[%°‰$€£¥])[\w%°/·^ -]{0,11})?)"
)
_KNOWN = re.compile(
    r"[%‰$€£¥]|[°º] ?[CF]?|[℃℉]|deg ?[CF]?|[CFK]|(?:[µμunmchdkMGT]|[KMGT]i)?"
    r"(?:s|m|g|[lL]|V|VA|A|Ah|W|Wh|J|N|Pa|bar|B|b|bps|Hz|Ω|m[23²³])|KB|secs?|mins?|h|hrs?|dBm?|dBA"
    r"|pp[mb]|psi|rpm|lux|lx|mph|kph|kts?|lbs?|oz|ft|mmHg|bpm|%RH|[\w%°]+/[\w°]+"
)
_PREFIXES = {"n": -9, "µ": -6, "μ": -6, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_SCALED = re.compile(rf"([{''.join(_PREFIXES)}]?)(s|m|g|V|A|W|Wh|Pa|B|Hz)")


def split(cell: str) -> tuple[str, str]:
    """A cell's number and unit; or the cell itself and no unit."""
    if found := _QUANTITY.fullmatch(cell):
        return found["number"], found["before"] + found["unit"]
    return cell, ""


def is_unit(text: str) -> bool:
    return bool(_KNOWN.fullmatch(text))


def unit_of(cells: Iterable[str]) -> str:
    """The unit that most of the numbers among these cells have, if most have one."""
    units = Counter(unit for number, unit in map(split, cells) if re.search(r"\d", number))
    ((commonest, _),) = units.most_common(1) or [("", 0)]
    return commonest if is_unit(commonest) else ""


def factor(unit: str, wanted: str) -> float:
    """What turns one unit into another, or NaN unless they differ by a prefix at most."""
    if unit in ("", wanted):
        return 1.0
    ours, theirs = _SCALED.fullmatch(unit), _SCALED.fullmatch(wanted)
    if not (ours and theirs and ours[2] == theirs[2]):
        return math.nan
    return 10.0 ** (_PREFIXES[ours[1]] - _PREFIXES[theirs[1]])
