"""The network of an :class:`Agent`.

A step takes two cycles. In the first, the memory stores the observation and recalls the past. In
the second, the context reaches the critic and the choice.
"""

import numpy as np

from nmem.acting.choice import Choice
from nmem.acting.clock import TimeCells
from nmem.acting.context import FEATURES, LAGS, LONGEST_LAG, STATE_CHANNELS, Context
from nmem.acting.critic import Critic, NumberInput
from nmem.acting.senses import Layout, ObservationInput
from nmem.components.currents import CurrentLIF
from nmem.components.inputs import Input
from nmem.components.stdp import CyclicSTDPSynapse
from nmem.components.three_factor import ThreeFactorSynapse
from nmem.core.codes import CyclicCode
from nmem.graph.network import Network
from nmem.spaces.space import Space

CYCLES_A_STEP = 2

_DT, _SLOT = 1.0, 3.0  # ms
_MOMENTS = 80  # channels of the clock; more than the longest lag

# One setting for all tasks, tuned on POPGym's RepeatPrevious and CartPole, and on a T-maze.
_PRESENT_RATE, _PAST_RATE, _GROWTH, _DECAY = 0.24, 0.003, 0.02, 0.8


def agent_network(space: Space, options: list[int], seed: int, memory: bool) -> Network:
    layout, context = Layout(space), Context(space, _SLOT)
    cycle = max(_DT * Choice.steps_for(options), _SLOT * (len(LAGS) + 1))

    def code(channels: int) -> CyclicCode:
        return CyclicCode(1, channels, cycle, _DT)

    critic = Critic(STATE_CHANNELS)
    net = Network(seed).add(
        observation=ObservationInput(code(layout.size), space),
        reward=NumberInput(code(32)),
        end=Input(code(2)),
        clock=TimeCells(LAGS, _MOMENTS, _SLOT),
        memory=CurrentLIF(layout.size),
        context=context,
        critic=critic,
        choice=Choice(code(context.output_size(0)), options, _actor(context, sum(options))),
    )
    net.connect("observation", ["clock", "memory.teacher"]).connect("end", "clock.restart")
    if memory:
        net.add(stale=TimeCells([LONGEST_LAG + 1], _MOMENTS, first=False))
        net.connect("observation", "stale").connect("end", "stale.restart")
        net.connect("clock", "memory", CyclicSTDPSynapse.one_shot(weight=2.0, window=_DT))
        net.connect("stale", "memory.release").connect("end", "memory.clear")
    net.connect("memory", "context").connect("context", ["critic", "choice"])
    net.connect("reward", "critic.reward", delay=cycle).connect("end", "critic.end", delay=cycle)
    return net.connect("critic", "choice.modulator", critic.synapses).probe("choice")


def _actor(context: Context, neurons: int) -> ThreeFactorSynapse:
    rates = np.zeros((context.output_size(0), neurons))
    rates[:FEATURES] = _PRESENT_RATE / context.feature_count
    rates[STATE_CHANNELS:] = _PAST_RATE / np.sqrt(max(1, context.layout.symbols))
    return ThreeFactorSynapse(rate=rates, growth=_GROWTH, decay=_DECAY)
