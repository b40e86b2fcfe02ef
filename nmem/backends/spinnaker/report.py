"""What mapping a network on the virtual board found."""

import attrs


@attrs.frozen
class PopulationReport:
    """One population on the board. Weights are in the network's own units, before scaling."""

    name: str
    neurons_per_core: int
    synapses: int
    weight_scale: float  #: applied to capacitance and weights alike
    weight_error: float  #: the largest error of a weight read back, in µS
    relative_error: float  #: the largest, as a share of its weight
    weights_lost: int  #: weights that were rounded to zero
    headroom: float  #: what the input buffers hold, over the peak input expected in a step
    events_per_step: int  #: synaptic events on the busiest core, at the expected peak
    event_budget: float  #: sPyNNaker's estimate of what a core handles in a step of real time


@attrs.frozen
class MappingReport:
    """A network as placed and routed. Nothing was executed."""

    cores: int
    chips: int
    sdram_bytes: int
    time_scale: int  #: how many times slower than real time the board is asked to run
    populations: tuple[PopulationReport, ...]

    def __str__(self) -> str:
        lines = [
            f"Mapped on a virtual board; nothing was executed. {self.cores} cores, "
            f"{self.chips} chip(s), {self.sdram_bytes / 1e6:.1f} MB of SDRAM, "
            f"time scale {self.time_scale}."
        ]
        for each in self.populations:
            lines += [
                f"{each.name}: {each.synapses:,} synapses, {each.neurons_per_core} neurons a core",
                f"  quantisation: error up to {each.weight_error:.2g} µS "
                f"({each.relative_error:.2%}), {each.weights_lost:,} weights rounded to zero",
                f"  headroom against saturation: {each.headroom:.1f} ×",
                f"  synaptic events a core a step: {each.events_per_step:,} at peak, against "
                f"sPyNNaker's estimate of {each.event_budget:,.0f} in real time",
            ]
        return "\n".join(lines)
