"""A model that runs slice by slice on a board, or on the model of one."""

from collections.abc import Callable

import attrs

from nmem.backends.pynn.model import Model, Session, Slice
from nmem.backends.spinnaker import rehearsal
from nmem.backends.spinnaker.modelling import ModelRun
from nmem.core.events import NO_EVENTS, Events, merge


class BoardSession:
    """Each slice is rehearsed first. If it needs more room, all is fitted and played again.

    `load` puts a rehearsed model on a board. With none, the rehearsal's spikes are the answer.
    """

    def __init__(
        self, model: Model, load: Callable[[rehearsal.Rehearsal], Session] | None = None
    ) -> None:
        self._model, self._load = model, load
        self._past: list[Slice] = []
        self._rehearsed: rehearsal.Rehearsal | None = None
        self._board: Session | None = None

    def advance(self, given: Slice) -> dict[str, Events]:
        self._past.append(given)
        if self._rehearsed is not None:
            fired = self._run.advance(given)
            if self._rehearsed.has_room_for(self._run.traffic()):
                return self._board.advance(given) if self._board else fired
        return self._begin_again()

    def _begin_again(self) -> dict[str, Events]:
        self.close()
        self._rehearsed = rehearsal.rehearse(self._so_far(), self._past)
        self._rehearsed.warn_of_rounding()
        self._run = ModelRun(self._rehearsed.fitted.model)
        self._board = self._load and self._load(self._rehearsed)
        for given in self._past:
            fired = self._run.advance(given)
            fired = self._board.advance(given) if self._board else fired
        return fired

    def _so_far(self) -> Model:
        groups = {
            label: attrs.evolve(
                group, spikes=merge([each.spikes.get(label, NO_EVENTS) for each in self._past])
            )
            for label, group in self._model.groups.items()
        }
        return attrs.evolve(self._model, steps=self._past[-1].stop, groups=groups)

    def close(self) -> None:
        if self._board is not None:
            self._board.close()
        self._board = None
