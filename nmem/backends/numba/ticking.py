"""A rule's `on_cycle`, compiled, for all of its synapses at once."""

import ctypes

import numpy as np

from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.parts import rule_code
from nmem.backends.plan import Projection
from nmem.backends.teaching import Ticker, note_potentiated, plain_ticker
from nmem.components.rules import LearningRule, first_state
from nmem.core.formulas import NoFormula

_TICK = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 5)


def ticker(projection: Projection, duration: float) -> Ticker:
    rule, store = projection.synapse, projection.matrix
    assert isinstance(rule, LearningRule) and store
    try:
        program = rule_code.tick_program(rule, duration)
        values = store.arrays["values"]
    except (NoFormula, KeyError):
        return plain_ticker(projection, duration)
    call = _TICK(program.compiled(rule_code.write_tick, (*first_state(rule),))("tick"))
    raised, level, addresses = np.zeros_like(values[0]), np.zeros(1), Addresses()
    arguments = [
        addresses.to_write(values, np.float32),
        raised.size,
        addresses.to_write(raised, np.float32),
        addresses.to_write(level, np.float64),
        addresses.to_read(program.data(), np.float64),
    ]

    def tick(modulator: float, kept_alive: Addresses = addresses) -> None:
        level[0] = modulator
        call(*arguments)
        note_potentiated(projection, raised)

    return tick
