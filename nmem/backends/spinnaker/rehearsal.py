"""Running a model in the board's arithmetic, and fitting it again until nothing goes wrong."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmem.backends.pynn.model import Model, Readout, Slice, Synapses
from nmem.backends.spinnaker import fitting, formats
from nmem.backends.spinnaker.modelling import run_model
from nmem.backends.spinnaker.report import PopulationReport
from nmem.errors import BackendError, NmemWarning

_MOST_RUNS = 5
_NOTABLE_ERROR = 0.01
_FEWEST_UNITS = 20  # of a conductance, which is rounded down to whole ones as it decays


class Rehearsal(NamedTuple):
    fitted: fitting.Fitted
    traffic: fitting.Traffic
    readout: Readout | None = None

    def reports(self) -> list[PopulationReport]:
        return [self._report(label, load) for label, load in self.fitted.loads.items()]

    def has_room_for(self, traffic: fitting.Traffic) -> bool:
        model = self.fitted.model
        is_stable = all(
            model.dt * traffic.rates[label] <= load.updates
            for label, load in self.fitted.loads.items()
        )
        is_calm = all(
            traffic.bursts[label] <= fitting.MOST_SOURCE_SPIKES
            for label, group in model.groups.items()
            if not group.has_neurons
        )
        return is_stable and is_calm and not (traffic.clipped or traffic.overflowed)

    def warn_of_rounding(self) -> None:
        for each in self.fitted.model.synapses:
            if problem := self._rounding_of(each):
                message = f"on spinnaker, the edge {each.edge} has {problem}"
                warnings.warn(message, NmemWarning, stacklevel=2)

    def _rounding_of(self, synapses: Synapses) -> str | None:
        group, weights = self.fitted.model.groups[synapses.target], synapses.weights
        scale = self.fitted.loads[synapses.target].scale
        unit = formats.weight_unit(group, synapses.inhibitory)
        rounded = formats.quantised(weights, group, synapses.inhibitory) * unit
        errors = abs(rounded - weights) / weights
        cure = "; bring the weights into one population nearer to each other"
        if errors.max() > _NOTABLE_ERROR:
            lost = f"; {np.sum(rounded == 0)} were rounded to zero" if not rounded.all() else ""
            return (
                f"a weight of {weights[errors.argmax()] / scale:.3g} µS, which quantising changes "
                f"by {errors.max():.0%}{lost}{cure}"
            )
        # Conductances are rounded once they are summed, so a volley of small weights is safe.
        peaks = self.traffic.inputs.get(synapses.target, np.zeros(2)) * group.parameters["cm"]
        largest = max(weights.min(), peaks[int(synapses.inhibitory)])
        if formats.input_bits(group) and largest * formats.ONE < _FEWEST_UNITS:
            return (
                f"a weight of {weights.min() / scale:.3g} µS, much of which is lost to rounding: "
                f"its neurons' conductances go in steps of {1 / formats.ONE / scale:.2g} µS{cure}"
            )
        return None

    def _report(self, label: str, load: fitting.Load) -> PopulationReport:
        model, group = self.fitted.model, self.fitted.model.groups[label]
        units = [formats.weight_unit(group, inhibitory) for inhibitory in (False, True)]
        incoming = [each for each in model.synapses if each.target == label]
        sent = np.concatenate([[], *(each.weights for each in incoming)])
        rounded = (
            formats.quantised(each.weights, group, each.inhibitory) * units[each.inhibitory]
            for each in incoming
        )
        errors = abs(np.concatenate([[], *rounded]) - sent)
        peaks = load.room
        if label in self.traffic.inputs:
            peaks = self.traffic.inputs[label] * group.parameters["cm"]
        spare = [formats.BUFFER_TOP * unit / peak for unit, peak in zip(units, peaks) if peak]
        rule = model.plastic
        plastic = model.groups[rule.source].size * group.size if rule else 0
        return PopulationReport(
            name=label,
            neurons_per_core=load.neurons_per_core,
            synapses=len(sent) + plastic,
            weight_scale=load.scale,
            weight_error=float(errors.max(initial=0) / load.scale),
            relative_error=float((errors / sent).max(initial=0)),
            weights_lost=int((errors == sent).sum()),
            headroom=float(min(spare, default=np.inf)),
            events_per_step=load.peak_events,
            event_budget=load.event_budget,
            updates_per_step=load.updates,
        )


def rehearse(model: Model, slices: Sequence[Slice] = ()) -> Rehearsal:
    fitted = fitting.fit(model)
    for _ in range(_MOST_RUNS):
        readout, traffic = run_model(fitted.model, slices)
        better = fitting.fit(model, traffic)
        unstable = {
            at for at, load in better.loads.items() if load.updates > fitted.loads[at].updates
        }
        if not traffic.clipped and not unstable:
            break
        fitted = better
    else:
        raise BackendError(
            f"the input to {min(traffic.clipped | unstable)!r} grows each time that spinnaker is "
            "given room for it; weaken the loop that feeds it"
        )
    if traffic.overflowed:
        raise BackendError(
            f"the synapses of {min(traffic.overflowed)!r} are too strong for spinnaker's numbers: "
            "current × tau_m / cm passes 65,535 mV. Weaken them, or shorten tau_m"
        )
    # Whatever runs must be what was rehearsed. Only its pace follows the traffic that was seen.
    loads = {
        label: load._replace(peak_events=max(load.peak_events, better.loads[label].peak_events))
        for label, load in fitted.loads.items()
    }
    return Rehearsal(fitting.Fitted(fitted.model, loads), traffic, readout)


def for_a_board(model: Model) -> Rehearsal:
    """The traffic of a lesson is known without running it: its neurons drive nothing."""
    return Rehearsal(fitting.fit(model), fitting.Traffic()) if model.plastic else rehearse(model)
