"""An agent that learns to act from reward, and remembers its episode."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from nmem.acting.critic import TERMINATED, TRUNCATED
from nmem.acting.wiring import CYCLES_A_STEP, agent_network
from nmem.core import checks
from nmem.core.guard import uninterrupted
from nmem.core.saveable import Saveable, saveable
from nmem.core.spikes import Spikes
from nmem.errors import InvalidTypeError
from nmem.files import saving
from nmem.files.atomic import PathLike
from nmem.graph.network import Network
from nmem.graph.result import Result
from nmem.graph.simulation import Simulation
from nmem.spaces import declare


def _options(space: Any) -> tuple[np.ndarray, np.ndarray]:
    """The number of actions in each group, and the first of each."""
    kinds = [kind.__name__ for kind in type(space).__mro__]
    if "Discrete" in kinds:
        return np.array(space.n, np.int64), np.array(space.start, np.int64)
    if "MultiDiscrete" in kinds:
        return np.array(space.nvec, np.int64), np.array(getattr(space, "start", 0), np.int64)
    raise InvalidTypeError(
        f"an Agent's actions must be Discrete or MultiDiscrete, got a {type(space).__name__}"
    )


def _flag(name: str, value: Any) -> bool:
    """Some environments give 0 and 1."""
    is_bit = isinstance(value, int | np.integer) and value in (0, 1)
    return bool(value) if is_bit else checks.flag(name, value)


@saveable
class Agent(Saveable):
    """Learns which action to take, from rewards, in a task that may need memory.

    It is one :class:`Network`. Each observation is stored in cyclic-STDP synapses, under a pattern
    for its step. The episode's first step and its last 64 are recalled from there, and three-factor
    synapses learn which of them matter. Rival neurons then choose the action.

    :param observation_space: any Gymnasium space.
    :param action_space: a ``Discrete`` or a ``MultiDiscrete``.
    :param memory: if False, it has no synapses to remember with, and acts on the present alone.

    >>> from gymnasium.spaces import Discrete
    >>> agent = Agent(Discrete(2), Discrete(2))
    >>> for _ in range(300):
    ...     action = agent.step(0)
    ...     _ = agent.step(1, reward=float(action == 1), terminated=True)
    >>> agent.step(0)
    1
    """

    #: What the latest step recorded: the choice, and any probes that were added to the network.
    result: Result | None = None

    def __init__(
        self, observation_space: Any, action_space: Any, seed: int = 0, *, memory: bool = True
    ) -> None:
        counts, self._first_actions = _options(action_space)
        self._shape = counts.shape
        memory = checks.flag("memory", memory)
        self._network = agent_network(declare(observation_space), [*counts.flat], seed, memory)
        self._simulation = self._network.lower()

    @property
    def network(self) -> Network:
        """The network that it is. Nodes, edges and probes that are added act from the next step."""
        return self._network

    def step(
        self,
        observation: Any,
        reward: float = 0.0,
        terminated: bool = False,
        truncated: bool = False,
        *,
        learn: bool = True,
        inputs: dict[str, Any] | None = None,
    ) -> Any:
        """The action for an observation, or None if that ends the episode.

        The first four arguments are those that Gymnasium's ``step`` returns. Give only the
        observation at an episode's first step.

        :param learn: if False, it still remembers the episode, but its way of acting stays fixed.
        :param inputs: for any input nodes that were added to its network.
        """
        is_over = _flag("terminated", terminated) | _flag("truncated", truncated)
        reward = float(reward) if isinstance(reward, bool | np.bool_) else reward
        given = {"observation": observation, "reward": reward}
        for name in (name for name, value in given.items() if value is None):
            raise InvalidTypeError(f"the {name} cannot be None")
        if is_over:
            given["end"] = self._end(TERMINATED if terminated else TRUNCATED)
        with self._simulation.lock, uninterrupted():
            self._simulation.follow(self._network)
            learning = checks.flag("learn", learn) or self._memories()
            self.result = self._simulation.run(
                given | (inputs or {}), CYCLES_A_STEP, learn=learning
            )
            chosen = self.result.value("choice")
        if is_over:
            return None
        action = self._first_actions + np.reshape(chosen, self._shape)
        return action if self._shape else int(action)

    def clear_memory(self) -> None:
        """Forget the episode so far. What it has learnt of acting stays."""
        with self._simulation.lock:
            for name in self._memories():
                self._network.clear(name)

    def _memories(self) -> list[str]:
        return ["memory"] if "stale" in self._network.wiring.nodes else []

    def _end(self, channel: int) -> Spikes:
        return Spikes([channel], [0.0], 2, self._network["end"].code.cycle)

    def save(self, path: PathLike) -> None:
        """Save it whole, even in the middle of an episode."""
        saving.save(path, self)

    @classmethod
    def load(cls, path: PathLike, custom: Iterable[Callable] = ()) -> Self:
        """Open a saved agent. See :func:`nmem.load`."""
        return saving.load_as(cls, path, custom, "numba")

    def saved_fields(self) -> dict[str, Any]:
        self._simulation.follow(self._network)
        own = {"first_actions": self._first_actions, "shape": self._shape}
        return own | {"network": self._network, "simulation": self._simulation}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        agent = cls.__new__(cls)
        agent._first_actions, agent._shape = fields["first_actions"], tuple(fields["shape"])
        agent._network = checks.instance("the network", fields["network"], Network)
        agent._simulation = checks.instance("the simulation", fields["simulation"], Simulation)
        return agent

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"result": None}

    def __repr__(self) -> str:
        return f"<Agent that observes {self._network['observation'].space!r}>"
