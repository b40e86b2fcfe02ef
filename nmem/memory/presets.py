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

# For 75-of-3,200 and 35 ms: each parameter under balanced, capacity and robust.
_OURS = {
    "tau_m": (6.7, 13.2, 5.79),
    "tau_exc": (1.9, 2.79, 2.29),
    "tau_inh": (1.11, 2.34, 1.3),
    "tau_refrac": (5.08, 6.03, 11.7),
    "tau_pot": (3.44, 4.01, 4.42),
    "t_delay": (1.48, 0.9, 1.44),
    "window": (6.28, 8.04, 6.9),
    "w_max": (2.13, 2.96, 0.639),
    "w_inh": (0.211, 1.36, 0.0595),
    "w_inh_load": (3.72, 1.47, 1.61),
    "w_inh_taught": (0.524, 1.6, 0.114),
    "w_inh_taught_load": (1.29, 0.807, 0.481),
    "e_exc": (240.0, 240.0, 650.0),
    "e_inh": (-234.0, -231.0, -551.0),
    "v_reset": (-3.67, -7.38, -2.03),
    "v_diff": (4.03, 4.36, 3.12),
    "pot_threshold": (3.04, 2.14, 2.95),
    "decay": (1.0, 1.0, 1.94),
    "rated_share": (0.2, 0.38, 0.1),
}
NAMES = ("balanced", "capacity", "robust", "paper")


def _scaled(name: str, code: CyclicCode) -> dict[str, Any]:
    """Fit our presets to a key code.

    Times follow the cycle. They stretch further when the code has fewer spikes, part of the way
    to keeping their number in a window; weights make up the rest, keeping the drive the same.
    """
    values = {key: row[NAMES.index(name)] for key, row in _OURS.items()}
    slower, fewer = code.cycle / 35.0, 75 / code.n
    stretch = slower * fewer**0.4
    for key in values:
        if key.startswith("tau_") or key in ("t_delay", "window"):
            values[key] *= stretch
        elif key.startswith("w_"):
            values[key] *= fewer * slower / stretch**2
    return values | {"decay": values["decay"] / slower}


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
