"""Named sets of parameters for a memory."""

from typing import Any

import attrs

from nmem.components.neurons import LIFPopulation
from nmem.components.synapses import CyclicSTDPSynapse, PooledInhibition
from nmem.core import checks
from nmem.core.codes import CyclicCode
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError


@saveable
@attrs.frozen
class Parameters:
    """The parts of a memory, how often a pair is repeated, and when the memory counts as full."""

    cells: LIFPopulation = checks.field(checks.instance, LIFPopulation)
    synapse: CyclicSTDPSynapse = checks.field(checks.instance, CyclicSTDPSynapse)
    inhibition: PooledInhibition = checks.field(checks.instance, PooledInhibition)
    repeats: int = checks.field(checks.whole, 1, 10**6)
    rated_share: float = checks.positive(high=1)  # of synapses that are potentiated


_INHIBITION = {
    "w_inh": "weight",
    "w_inh_load": "load_gain",
    "w_inh_taught": "taught_weight",
    "w_inh_taught_load": "taught_gain",
}

# Table 1 of Davidson, Furber and Rhodes (2020), with its weights read as µS.
_PAPER: dict[str, Any] = {
    **{"cm": 30.0, "tau_m": 15.0, "tau_rise": 0.2, "tau_exc": 3.0, "tau_inh": 3.0},
    **{"tau_refrac": 5.0, "v_rest": 0.0, "v_reset": 0.0, "v_thresh": 60.0, "e_exc": 240.0},
    **{"w_init": 0.07, "w_max": 0.14, "w_min": 0.0, "a_plus": 0.99, "a_minus": 0.5},
    **{"tau_pot": 9.6, "tau_dep": 11.0, "pot_threshold": 5.0, "dep_threshold": 5.0},
    **{"decay": 1.0, "v_diff": 1.0, "t_delay": 1.0, "w_inh": 0.0},
    **{"gated": False, "depression": True, "lock_unchanged": True},
    "window": 250.0,  # no limit: a window this long has a chance below one in 2 ** 32
    "rated_share": 0.02,
}

# For 75-of-3,200 and 35 ms: each parameter under balanced, capacity and robust. Then the power
# with which it follows the gap between key spikes, fitted on codes of 10 to 200 spikes.
_OURS = {
    "tau_m": (4.82, 11.2, 5.91, 0.35),
    "tau_exc": (2.81, 2.74, 2.91, 0.3),
    "tau_inh": (1.8, 2.37, 1.42, 0.25),
    "tau_refrac": (10.4, 6.16, 12.0, 0),
    "tau_pot": (4.87, 4.34, 4.91, 0.5),
    "t_delay": (1.32, 0.97, 1.55, 0.1),
    "window": (6.18, 7.52, 7.12, 0.3),
    "w_max": (1.33, 4.055, 0.605, 0.4),
    "w_inh": (0.238, 0.7066, 0.177, 0.8),
    "w_inh_load": (4.85, 0.7769, 2.98, 0.8),
    "w_inh_taught": (0.405, 0.7839, 0.263, -0.2),
    "w_inh_taught_load": (3.44, 0.5554, 1.28, 0.6),
    "e_exc": (342.0, 174.0, 746.0, 0),
    "e_inh": (-143.0, -359.0, -355.0, 0),
    "v_reset": (-3.47, -12.6, -6.77, 0),
    "v_diff": (1.84, 3.4, 2.3, 0),
    "pot_threshold": (4.6, 2.14, 4.09, 0.45),
    "decay": (1.0, 1.94, 1.39, 0),
    "rated_share": (0.225, 0.38, 0.095, 0),
}
NAMES = ("balanced", "capacity", "robust", "paper")

_SPIKES, _CYCLE = 75, 35.0
_FEWEST_SPIKES = 25  # in 35 ms


def _scaled(name: str, code: CyclicCode) -> dict[str, Any]:
    """Fit our presets to a key code.

    A shorter cycle is the same memory played faster. A longer one keeps its timing as sharp as it
    can, and is slowed down only once its spikes would be too far apart to coincide.
    """
    longer = code.cycle / _CYCLE
    slower = min(longer, max(1, longer * _FEWEST_SPIKES / code.n))
    gap = _SPIKES / code.n * longer / slower
    values = {}
    for key, (*row, power) in _OURS.items():
        is_time = key.startswith("tau_") or key in ("t_delay", "window")
        is_weight = key.startswith("w_")
        if name == "capacity":  # its excitation and inhibition nearly cancel, so they move as one
            power = 0.25 * is_time + 0.5 * is_weight
        values[key] = row[NAMES.index(name)] * gap**power * slower ** (is_time - is_weight)
    values["decay"] /= longer
    values["pot_threshold"] = min(max(values["pot_threshold"], 2.1), 12.0)  # of 30 repeats
    return values


def preset(
    name: str = "balanced",
    key_code: CyclicCode | None = None,
    size: int | None = None,
    **overrides: Any,
) -> Parameters:
    """The parameters called `name`, for `size` neurons under keys of `key_code`.

    `overrides` may be any field of :class:`LIFPopulation` or :class:`CyclicSTDPSynapse`;
    ``w_inh``, ``w_inh_load``, ``w_inh_taught`` and ``w_inh_taught_load`` for the four fields of
    :class:`PooledInhibition`; ``repeats``; or ``rated_share``.

    >>> preset("paper", tau_m=12.0).cells.tau_m
    12.0
    """
    if name not in NAMES:
        raise InvalidValueError(f"unknown preset {name!r}; choose from {', '.join(NAMES)}")
    code = checks.instance("key_code", key_code or CyclicCode(), CyclicCode)
    values = {"repeats": 30} | (_PAPER if name == "paper" else _scaled(name, code)) | overrides

    def take(kind: type) -> dict[str, Any]:
        names = [field.name for field in attrs.fields(kind) if field.name != "size"]
        return {key: values.pop(key) for key in names if key in values}

    parameters = Parameters(
        cells=LIFPopulation(code.m if size is None else size, **take(LIFPopulation)),
        synapse=CyclicSTDPSynapse(**take(CyclicSTDPSynapse)),
        inhibition=PooledInhibition(
            **{field: values.pop(key) for key, field in _INHIBITION.items() if key in values}
        ),
        repeats=values.pop("repeats"),
        rated_share=values.pop("rated_share"),
    )
    if values:
        raise InvalidValueError(f"unknown parameter {min(values)!r}; see help(nmem.preset)")
    return parameters
