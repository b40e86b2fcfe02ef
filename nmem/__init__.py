"""Building blocks for spiking associative memory."""

from nmem import backends, convert, draws, encoders, errors, metrics, plots, spaces
from nmem.acting.agent import Agent
from nmem.acting.choice import Choice
from nmem.acting.clock import TimeCells
from nmem.acting.critic import Critic, NumberInput
from nmem.components.competition import Competition
from nmem.components.connectivity import (
    AllToAll,
    Connectivity,
    Fanout,
    OneToOne,
    RandomConnectivity,
    SparseConnectivity,
)
from nmem.components.control import Bind, Gate, Join, Switch
from nmem.components.currents import CurrentLIF
from nmem.components.graded import GradedSynapse
from nmem.components.inputs import Input, Teacher
from nmem.components.neurons import LIFPopulation, NeuronModel
from nmem.components.recurrent import RecurrentSynapse
from nmem.components.rules import CycleRule, LearningRule, Lesson, SpikeEvent
from nmem.components.scoring import DeltaSynapse, FamiliarSynapse
from nmem.components.sleeping import SleepingSynapse
from nmem.components.stages import FunctionStage, JitterStage, PoissonNoiseSource, Stage
from nmem.components.stdp import CyclicSTDPSynapse
from nmem.components.synapses import PooledInhibition, StaticSynapse
from nmem.components.three_factor import ThreeFactorSynapse
from nmem.core.codes import CyclicCode, Pattern
from nmem.core.saveable import Saveable
from nmem.core.spikes import Spikes
from nmem.encoders import CleanUpStage, CyclicNofMEncoder, LabelEncoder
from nmem.files.saving import load, save
from nmem.graph.network import Network
from nmem.graph.result import Result
from nmem.graph.simulation import Simulation
from nmem.graph.wiring import Composite
from nmem.learnt.store import SynapseState
from nmem.memory.answer import Answer
from nmem.memory.associative import AssociativeMemory
from nmem.memory.episodic import EpisodicMemory
from nmem.memory.longterm import LongTermMemory
from nmem.memory.presets import preset
from nmem.memory.values import ValueMemory
from nmem.metrics import score
from nmem.watching.predictor import Predictor, Reading

__version__ = "0.3.0"

__all__ = [
    "Agent",
    "AllToAll",
    "Answer",
    "AssociativeMemory",
    "Bind",
    "Choice",
    "CleanUpStage",
    "Competition",
    "Composite",
    "Connectivity",
    "Critic",
    "CurrentLIF",
    "CycleRule",
    "CyclicCode",
    "CyclicNofMEncoder",
    "CyclicSTDPSynapse",
    "DeltaSynapse",
    "EpisodicMemory",
    "FamiliarSynapse",
    "Fanout",
    "FunctionStage",
    "Gate",
    "GradedSynapse",
    "Input",
    "JitterStage",
    "Join",
    "LIFPopulation",
    "LabelEncoder",
    "LearningRule",
    "Lesson",
    "LongTermMemory",
    "Network",
    "NeuronModel",
    "NumberInput",
    "OneToOne",
    "Pattern",
    "PoissonNoiseSource",
    "PooledInhibition",
    "Predictor",
    "RandomConnectivity",
    "Reading",
    "RecurrentSynapse",
    "Result",
    "Saveable",
    "Simulation",
    "SleepingSynapse",
    "SparseConnectivity",
    "SpikeEvent",
    "Spikes",
    "Stage",
    "StaticSynapse",
    "Switch",
    "SynapseState",
    "Teacher",
    "ThreeFactorSynapse",
    "TimeCells",
    "ValueMemory",
    "backends",
    "convert",
    "draws",
    "encoders",
    "errors",
    "load",
    "metrics",
    "plots",
    "preset",
    "save",
    "score",
    "spaces",
]
