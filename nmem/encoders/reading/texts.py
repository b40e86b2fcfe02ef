"""Text, in the forms in which encoders compare it."""

import re
import unicodedata
from typing import Any

from nmem.core import arrays, checks

_ACCENTS = re.compile(
    "[\u0300-\u036f\u0591-\u05bd\u05bf-\u05c7\u064b-\u0652\u00ad\u200b-\u200f\ufeff]"
)
_PLAIN = str.maketrans(
    {"æ": "ae", "œ": "oe", "þ": "th"} | dict(zip("øłđðħŧı‘’“”–—", "olddhti''\"\"--"))
)


def normalised(value: Any) -> str:
    """In one case, with one space between words and at each end."""
    text = checks.instance("text", arrays.only_entry(value), str)
    return re.sub(r"\s+", " ", f" {unicodedata.normalize('NFKC', text).casefold()} ")


def simplified(text: str) -> str:
    """:func:`normalised`, and with no accents."""
    text = normalised(text)
    if text.isascii():
        return text
    return _ACCENTS.sub("", unicodedata.normalize("NFKD", text)).translate(_PLAIN)
