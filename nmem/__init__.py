"""Building blocks for spiking associative memory."""

from nmem import backends, convert, encoders, errors, metrics, plots
from nmem.components.inputs import Input, Teacher
from nmem.components.matrix import SynapseState
from nmem.components.neurons import LIFPopulation
from nmem.components.stages import FunctionStage, JitterStage, PoissonNoiseSource, Stage
from nmem.components.synapses import CyclicSTDPSynapse, PooledInhibition, StaticSynapse
from nmem.core.codes import CyclicCode, Pattern
from nmem.core.spikes import Spikes
from nmem.encoders import CleanUpStage, CyclicNofMEncoder, LabelEncoder
from nmem.files.saving import load, save
from nmem.graph.network import Network
from nmem.graph.result import Result
from nmem.graph.simulation import Simulation
from nmem.memory.answer import Answer
from nmem.memory.associative import AssociativeMemory
from nmem.memory.presets import preset
from nmem.metrics import score

__version__ = "0.1.0"

__all__ = [
    "Answer",
    "AssociativeMemory",
    "CleanUpStage",
    "CyclicCode",
    "CyclicNofMEncoder",
    "CyclicSTDPSynapse",
    "FunctionStage",
    "Input",
    "JitterStage",
    "LIFPopulation",
    "LabelEncoder",
    "Network",
    "Pattern",
    "PoissonNoiseSource",
    "PooledInhibition",
    "Result",
    "Simulation",
    "Spikes",
    "Stage",
    "StaticSynapse",
    "SynapseState",
    "Teacher",
    "backends",
    "convert",
    "encoders",
    "errors",
    "load",
    "metrics",
    "plots",
    "preset",
    "save",
    "score",
]
