"""What a notebook shows of a network, a memory or a result."""

import base64
import io
from collections.abc import Callable, Mapping
from html import escape
from typing import Any

from nmem.core import extras
from nmem.errors import MissingExtraError


def table(title: str, facts: Mapping[str, Any]) -> str:
    rows = "".join(
        f'<tr><th>{escape(name)}</th><td style="text-align: left">{escape(str(fact))}</td></tr>'
        for name, fact in facts.items()
        if fact
    )
    return f"<table><caption>{escape(title)}</caption>{rows}</table>"


def picture(draw: Callable[[], Any], otherwise: str) -> str:
    """What `draw` draws on new axes, or the text if matplotlib is missing."""
    try:
        figure = draw().figure
    except MissingExtraError:
        return f"<pre>{escape(otherwise)}</pre>"
    figure.savefig(image := io.BytesIO(), format="png", dpi=90)
    extras.require("matplotlib.pyplot", "plot").close(figure)  # or it would be shown twice
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escape(otherwise)}" src="data:image/png;base64,{encoded}">'
