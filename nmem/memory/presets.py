"""Named sets of parameters for a memory."""

from typing import Any, Literal, NamedTuple

import attrs

from nmem.components.graded import MIDDLE_LEVEL, GradedSynapse
from nmem.components.neurons import LIFPopulation, NeuronModel, peak_factor
from nmem.components.recurrent import RecurrentSynapse
from nmem.components.rules import Plastic
from nmem.components.stdp import CyclicSTDPSynapse
from nmem.components.synapses import PooledInhibition
from nmem.core import checks
from nmem.core.codes import CyclicCode
from nmem.core.saveable import saveable
from nmem.errors import InvalidValueError

NAMES = ("balanced", "capacity", "robust", "paper", "lasting", "onchip")

Values = dict[str, Any]


@saveable
@attrs.frozen
class Parameters:
    """The parts of a memory, how often a pair is repeated, and when the memory counts as full."""

    cells: NeuronModel = checks.field(checks.instance, NeuronModel)
    synapse: Plastic = checks.field(checks.instance, Plastic)
    inhibition: PooledInhibition = checks.field(checks.instance, PooledInhibition)
    repeats: int = checks.field(checks.whole, 1, 10**6)  #: cycles
    rated_share: float = checks.positive(high=1)  #: of synapses that are potentiated


_INHIBITION = {
    "w_inh": "weight",
    "w_inh_load": "load_gain",
    "w_inh_taught": "taught_weight",
    "w_inh_taught_load": "taught_gain",
}

# Table 1 of Davidson, Furber and Rhodes (2020), with its weights read as µS.
_PAPER: Values = {
    **{"cm": 30.0, "tau_m": 15.0, "tau_rise": 0.2, "tau_exc": 3.0, "tau_inh": 3.0},
    **{"tau_refrac": 5.0, "v_rest": 0.0, "v_reset": 0.0, "v_thresh": 60.0, "e_exc": 240.0},
    **{"w_init": 0.07, "w_max": 0.14, "w_min": 0.0, "a_plus": 0.99, "a_minus": 0.5},
    **{"tau_pot": 9.6, "tau_dep": 11.0, "pot_threshold": 5.0, "dep_threshold": 5.0},
    **{"decay": 1.0, "v_diff": 1.0, "t_delay": 1.0, "w_inh": 0.0},
    **{"gated": False, "depression": True, "lock_unchanged": True},
    "window": 250.0,  # no limit: a window this long has a chance below one in 2 ** 32
    "rated_share": 0.02,
}


class _Tuned(NamedTuple):
    """A parameter for 75-of-3,200 and 35 ms, and how it follows another code."""

    unit: Literal["ms", "µS", "mV", "counts", "counts/s", "share"]
    balanced: float
    capacity: float
    robust: float
    power: float = 0  # of the gap between key spikes, fitted on codes of 10 to 200 spikes


_TUNED = {
    "tau_m": _Tuned("ms", balanced=4.82, capacity=11.2, robust=5.91, power=0.35),
    "tau_exc": _Tuned("ms", balanced=2.81, capacity=2.74, robust=2.91, power=0.3),
    "tau_inh": _Tuned("ms", balanced=1.8, capacity=2.37, robust=1.42, power=0.25),
    "tau_refrac": _Tuned("ms", balanced=10.4, capacity=6.16, robust=12.0),
    "tau_pot": _Tuned("ms", balanced=4.87, capacity=4.34, robust=4.91, power=0.5),
    "t_delay": _Tuned("ms", balanced=1.32, capacity=0.97, robust=1.55, power=0.1),
    "window": _Tuned("ms", balanced=6.18, capacity=7.52, robust=7.12, power=0.3),
    "w_max": _Tuned("µS", balanced=1.33, capacity=4.055, robust=0.605, power=0.4),
    "w_inh": _Tuned("µS", balanced=0.238, capacity=0.7066, robust=0.177, power=0.8),
    "w_inh_load": _Tuned("µS", balanced=4.85, capacity=0.7769, robust=2.98, power=0.8),
    "w_inh_taught": _Tuned("µS", balanced=0.405, capacity=0.7839, robust=0.263, power=-0.2),
    "w_inh_taught_load": _Tuned("µS", balanced=3.44, capacity=0.5554, robust=1.28, power=0.6),
    "e_exc": _Tuned("mV", balanced=342.0, capacity=174.0, robust=746.0),
    "e_inh": _Tuned("mV", balanced=-143.0, capacity=-359.0, robust=-355.0),
    "v_reset": _Tuned("mV", balanced=-3.47, capacity=-12.6, robust=-6.77),
    "v_diff": _Tuned("mV", balanced=1.84, capacity=3.4, robust=2.3),
    "pot_threshold": _Tuned("counts", balanced=4.6, capacity=2.14, robust=4.09, power=0.45),
    "decay": _Tuned("counts/s", balanced=1.0, capacity=1.94, robust=1.39),
    "rated_share": _Tuned("share", balanced=0.225, capacity=0.38, robust=0.095),
}

# Under `capacity`, excitation and inhibition nearly cancel, so all weights move as one.
_CAPACITY_POWERS = {"ms": 0.25, "µS": 0.5}
_SPEED_POWERS = {"ms": 1, "µS": -1}

# On the chip, inhibition cannot follow the load, and the threshold has no leak or gap to help it.
_ONCHIP = {
    **{"tau_m": 8.4, "tau_exc": 2.57, "tau_inh": 1.99, "tau_refrac": 7.7, "tau_pot": 2.53},
    **{"t_delay": 1.9, "w_max": 4.02, "w_inh": 2.22, "e_exc": 203.0, "e_inh": -149.0},
    **{"v_reset": -3.47, "pot_threshold": 3, "rated_share": 0.2},
}

_SPIKES, _CYCLE = 75, 35.0
_FEWEST_SPIKES = 25  # in 35 ms


class _Scale(NamedTuple):
    """How a key code differs from the default.

    A shorter cycle is the same memory played faster. A longer one keeps its timing as sharp as it
    can, and is slowed down only once its spikes would be too far apart to coincide.
    """

    longer: float  # its cycle
    slower: float  # the memory
    gap: float  # between its spikes, at that speed

    @classmethod
    def of(cls, code: CyclicCode) -> "_Scale":
        longer = code.cycle / _CYCLE
        slower = min(longer, max(1, longer * _FEWEST_SPIKES / code.n))
        return cls(longer, slower, _SPIKES / code.n * longer / slower)


def _short_term(name: str, scale: _Scale) -> Values:
    values = {}
    for key, tuned in _TUNED.items():
        power = _CAPACITY_POWERS.get(tuned.unit, 0) if name == "capacity" else tuned.power
        speed = _SPEED_POWERS.get(tuned.unit, 0)
        values[key] = getattr(tuned, name) * scale.gap**power * scale.slower**speed
    values["decay"] /= scale.longer
    values["pot_threshold"] = min(max(values["pot_threshold"], 2.1), 12.0)  # of 30 repeats
    return values


def _lasting(scale: _Scale, overrides: Values) -> Values:
    """Reversal potentials this far from threshold make a neuron as linear as the rule takes it."""
    times = {"tau_m": 4.3, "tau_exc": 2.0, "tau_refrac": 6.6, "window": 5.3}
    values: Values = {key: ms * scale.slower * scale.gap**0.3 for key, ms in times.items()}
    values |= {"tolerance": 1.6 * scale.slower, "early": 1.5 * scale.slower}
    values |= {"cm": 30.0, "v_thresh": 5.0, "v_reset": 0.0, "e_exc": 1e4, "e_inh": -1e4}
    cell = _built(LIFPopulation, values | overrides, size=1)
    GradedSynapse(
        w_count=1, w_step=0, w_balance=0, w_fire=1, tau_m=cell.tau_m, tau_exc=cell.tau_exc
    )
    charge = cell.cm * (cell.v_thresh - cell.v_rest) / (cell.e_exc - cell.v_rest)
    fire = charge * (1 / cell.tau_exc - 1 / cell.tau_m) * peak_factor(cell.tau_exc, cell.tau_m)
    count, step = (share * fire * scale.gap**0.7 for share in (1.5, 0.04))
    balance = count * 0.019**0.25 + MIDDLE_LEVEL * step  # a synapse paired this rarely is neutral
    values |= {"w_fire": fire, "w_count": count, "w_step": step, "w_balance": balance}
    return values | {"w_inh": balance, "tau_inh": cell.tau_exc, "repeats": 1, "rated_share": 0.55}


def _onchip(scale: _Scale) -> Values:
    """Excitation and inhibition nearly cancel here too."""
    values: Values = {}
    for key, tuned in _ONCHIP.items():
        unit = _TUNED[key].unit
        speed = scale.slower ** _SPEED_POWERS.get(unit, 0)
        values[key] = tuned * scale.gap ** _CAPACITY_POWERS.get(unit, 0) * speed
    return values | {"pot_threshold": _ONCHIP["pot_threshold"]}


def preset(
    name: str = "balanced",
    key_code: CyclicCode | None = None,
    size: int | None = None,
    **overrides: Any,
) -> Parameters:
    """The parameters called `name`, for `size` neurons under keys of `key_code`.

    `overrides` may be whole parts, as ``cells``, ``synapse`` or ``inhibition``; any field of the
    neurons or the synapse; ``w_inh``, ``w_inh_load``, ``w_inh_taught`` and ``w_inh_taught_load``
    for the four fields of :class:`PooledInhibition`; ``repeats``; or ``rated_share``.

    >>> preset("paper", tau_m=12.0).cells.tau_m
    12.0
    """
    if name not in NAMES:
        raise InvalidValueError(f"unknown preset {name!r}; choose from {', '.join(NAMES)}")
    code = checks.instance("key_code", key_code or CyclicCode(), CyclicCode)
    size, scale = code.m if size is None else size, _Scale.of(code)
    rule: type[Plastic] = CyclicSTDPSynapse
    if name == "lasting":
        values, rule = _lasting(scale, overrides), GradedSynapse
    elif name == "onchip":
        values, rule = _onchip(scale), RecurrentSynapse
    else:
        values = _PAPER if name == "paper" else _short_term(name, scale)
    values = {"repeats": 30} | values | overrides

    def part(key: str, base: type, default: type, **fixed: Any) -> Any:
        if key not in overrides:
            return _built(default, values, **fixed)
        given: Any = checks.instance(key, overrides[key], base)
        changes = _fields(type(given), overrides)
        return attrs.evolve(given, **changes) if changes else given

    pooled = {field: values[key] for key, field in _INHIBITION.items() if key in values}
    parameters = Parameters(
        cells=part("cells", NeuronModel, LIFPopulation, size=size),
        synapse=part("synapse", Plastic, rule),
        inhibition=values.get("inhibition") or PooledInhibition(**pooled),
        repeats=values["repeats"],
        rated_share=values["rated_share"],
    )
    if parameters.cells.size != size:
        raise InvalidValueError(f"cells must have size {size}, got {parameters.cells.size}")
    known = {*attrs.fields_dict(Parameters), *(() if "inhibition" in overrides else _INHIBITION)}
    for each in parameters.cells, parameters.synapse:
        known |= _fields(type(each), overrides).keys()
    if unknown := overrides.keys() - known:
        raise InvalidValueError(
            f"unknown parameter {min(unknown)!r} for a {type(parameters.cells).__name__} under a "
            f"{type(parameters.synapse).__name__}; see help(nmem.preset)"
        )
    return parameters


def _fields(kind: type, values: Values) -> Values:
    names = attrs.fields_dict(kind) if attrs.has(kind) else {}
    return {key: value for key, value in values.items() if key in names and key != "size"}


def _built(kind: Any, values: Values, **fixed: Any) -> Any:
    return kind(**_fields(kind, values), **fixed)
