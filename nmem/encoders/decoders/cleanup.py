"""Restoring a noisy pattern to the clean one that it stands for."""

import attrs
import numpy as np

from nmem.components.stages import Stage
from nmem.core import checks
from nmem.core.codes import Pattern
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes
from nmem.encoders.base import Decoder


@saveable
@attrs.frozen
class CleanUpStage(Stage):
    """Decodes each cycle and plays that value's own pattern, or nothing below `confidence`."""

    decoder: Decoder = checks.field(checks.instance, Decoder)
    confidence: float = checks.non_negative(0.3, 1)

    def transform(self, spikes: Spikes, rng: np.random.Generator) -> Pattern | None:
        value, confidence = self.decoder.match(spikes)
        return None if value is None or confidence < self.confidence else self.decoder.encode(value)

    def accepted_size(self) -> int:
        return self.decoder.code.m
