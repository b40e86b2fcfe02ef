"""The few words that say why a reading is surprising."""

import math

from nmem.watching import views

_DAYS = "Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday"  # from 1970
_UNITS = ("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)


def about(number: float, span: float) -> str:
    """To about a fiftieth of `span`, which is how widely such numbers vary."""
    step = max(span, 1e-9 * abs(number), 1e-150) / 50
    return f"{round(number, -math.ceil(math.log10(step))) + 0.0:.10g}"


def duration(seconds: float | None, readings: float) -> str:
    if not seconds or seconds < 0:
        return f"{readings:,.0f} readings"
    name, size = next((each for each in _UNITS if seconds >= 2 * each[1]), _UNITS[-1])
    return f"{seconds / size:,.0f} {name}s" if seconds >= 2 else f"{seconds:.2g} seconds"


def of_key(key: int, seconds: float, step: str, trend: str, expected: str) -> str:
    if key == views.DRIFT:
        return f"the average has moved to about {trend}"
    if key == views.HOUR:
        return "unusual for this time of day"
    if key == views.CALENDAR:
        return f"unusual for a {_DAYS[int(seconds // 86_400 % 7)]}"
    if key == views.CHANGE:
        return f"{'fell' if step.startswith('-') else 'rose'} by {step.lstrip('-')} at once"
    return f"expected about {expected}"
