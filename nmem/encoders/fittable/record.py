"""Records that combine several senses."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import attrs
import numpy as np

from nmem.core import arrays, checks, clock, randomness
from nmem.core.codes import Pattern, from_phases
from nmem.core.saveable import saveable
from nmem.encoders.base import Encoder
from nmem.errors import InvalidTypeError, InvalidValueError


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class RecordEncoder(Encoder):
    """A dict with a value for each of `fields`, whose encoders get equal shares of the spikes.

    >>> from nmem import CyclicCode, encoders
    >>> code = CyclicCode()
    >>> fields = {"room": encoders.LabelEncoder(code), "light": encoders.ScalarEncoder(code)}
    >>> RecordEncoder(code, fields=fields).encode({"room": "hall", "light": 0.3})
    <Pattern: 75 spikes of the 75-of-3200 code (cycle 35 ms, step 0.1 ms)>
    """

    fields: dict[str, Encoder] = checks.field(checks.instance, dict)

    def __attrs_post_init__(self) -> None:
        checks.whole("the number of fields in a record", len(self.fields), 1, self.code.n)
        for name, encoder in self.fields.items():
            checks.instance("a field's name", name, str)
            if checks.instance(f"field {name!r}", encoder, Encoder).code != self.code:
                raise InvalidValueError(f"field {name!r} uses the {encoder.code}, not {self.code}")

    def fit(self, values: Iterable[Any]) -> Self:
        records = [self._checked(value) for value in arrays.samples(values)]
        for name, encoder in self.fields.items():
            encoder.fit([record[name] for record in records])
        return self

    def encode(self, value: Any) -> Pattern:
        record, code = self._checked(value), self.code
        channels = phases = np.zeros(0, np.int64)
        for index, name in enumerate(sorted(self.fields)):
            pattern = self.fields[name].encode(record[name])
            key = randomness.stream(self.seed, name)
            # Each field is moved its own way, so that swapping two values changes the record.
            moved = (pattern.channels + key % code.m) % code.m
            # A fixed ranking keeps the same spikes from similar values.
            ranked = np.argsort(randomness.bits(key, moved))
            share = code.n * (index + 1) // len(self.fields) - len(channels)
            kept = ranked[~np.isin(moved[ranked], channels)][:share]
            channels = np.concatenate([channels, moved[kept]])
            own = clock.to_steps(pattern.times[kept], code.dt) + key % code.steps
            phases = np.concatenate([phases, own % code.steps])
        return from_phases(code, channels, phases)

    def _checked(self, value: Any) -> Mapping[str, Any]:
        value = arrays.columns(value) if arrays.column_names(value) else value
        if not isinstance(value, Mapping):
            raise InvalidTypeError(f"a record must be a dict, got {type(value).__name__}")
        if set(value) != set(self.fields):
            raise InvalidValueError(f"a record has fields {list(self.fields)}, got {list(value)}")
        return value
