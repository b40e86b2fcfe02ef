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
    headroom: float  #: what the input buffers hold, over the largest input of a step
    events_per_step: int  #: synaptic events on the busiest core, at the expected peak
    event_budget: float  #: sPyNNaker's estimate of what a core handles in a step of real time
    updates_per_step: int = 1  #: of each neuron; more keep a long step or a strong input accurate


@attrs.frozen
class Forecast:
    """Some keys, recalled on `backend` and on the host, and scored at ±2 ms.

    A long-term memory's answers have no set times, so only which neurons answer is scored.
    """

    keys: int
    recall: float
    precision: float
    host_recall: float
    host_precision: float
    backend: str = "spinnaker.model"


@attrs.frozen
class CoreLoad:
    """An emulated core's instructions in a tick, over the cycles that the tick has.

    A real core needs more than one cycle for some, and waits for memory, so these are lower bounds.
    """

    label: str
    place: tuple[int, int, int]  #: the chip's x and y, and the core's number
    binary: str
    mean: float
    peak: float


@attrs.frozen
class MappingReport:
    """A network as placed and routed, and perhaps run on emulated cores. No board executed it."""

    cores: int
    chips: int
    sdram_bytes: int
    time_scale: int  #: how many times slower than real time the board is asked to run
    populations: tuple[PopulationReport, ...]
    binaries: tuple[str, ...] = ()  #: those that it needs, each found in the installed sPyNNaker
    seconds: float = 0.0  #: the board's running time, without loading and reading back
    forecast: Forecast | None = None  #: for a memory
    learning: "MappingReport | None" = None  #: for an ``onchip`` memory, its lessons
    loads: tuple[CoreLoad, ...] = ()  #: if it ran on emulated cores

    def __str__(self) -> str:
        ran = "Run on sPyNNaker's binaries, on emulated cores; not on hardware."
        done = ran if self.loads else "Mapped on a virtual board; nothing was executed there."
        lines = [f"{done} {self._size()}"]
        lines += self._details()
        if each := self.forecast:
            lines.append(
                f"Recall / precision to expect, from {each.keys} keys on {each.backend}: "
                f"{each.recall:.3f} / {each.precision:.3f} "
                f"(on the host, {each.host_recall:.3f} / {each.host_precision:.3f})"
            )
        if self.learning:
            lines += [f"Learning on the chip: {self.learning._size()}", *self.learning._details()]
        return "\n".join(lines)

    def _size(self) -> str:
        minutes = f"{self.seconds / 60:,.0f} minutes"
        return (
            f"{self.cores} cores, {self.chips} chip(s), {self.sdram_bytes / 1e6:.1f} MB of SDRAM, "
            f"time scale {self.time_scale}: "
            f"{minutes if self.seconds > 300 else f'{self.seconds:.1f} s'} of running."
        )

    def _details(self) -> list[str]:
        lines = [f"binaries: {', '.join(self.binaries)}"]
        for each in self.populations:
            lines += [
                f"{each.name}: {each.synapses:,} synapses, {each.neurons_per_core} neurons a core, "
                f"{each.updates_per_step} update(s) a step",
                f"  quantisation: error up to {each.weight_error:.2g} µS "
                f"({each.relative_error:.2%}), {each.weights_lost:,} weights rounded to zero",
                f"  headroom against saturation: {each.headroom:.1f} ×",
                f"  synaptic events a core a step: {each.events_per_step:,} at peak, against "
                f"sPyNNaker's estimate of {each.event_budget:,.0f} in real time",
            ]
        lines += ["each core's instructions, over the cycles in its tick:"] * bool(self.loads)
        return lines + [
            f"  {core.place} {core.label}: {core.mean:.0%} on average, {core.peak:.0%} at peak"
            for core in self.loads
        ]
