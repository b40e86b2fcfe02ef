"""Encoders turn values into patterns of exactly `n` spikes. Similar values share spikes."""

from nmem.encoders import moved
from nmem.encoders.base import Decoder, Encoder, Match
from nmem.encoders.contract import check_encoder
from nmem.encoders.decoders.cleanup import CleanUpStage
from nmem.encoders.decoders.label import LabelEncoder
from nmem.encoders.decoders.lines import LabelledLines, ValueEncoder
from nmem.encoders.decoders.scalar import ScalarEncoder
from nmem.encoders.fittable.audio import AudioEncoder
from nmem.encoders.fittable.edges import EdgeEncoder
from nmem.encoders.fittable.events import EventEncoder
from nmem.encoders.fittable.image import ImageEncoder
from nmem.encoders.fittable.point import PointEncoder, RowEncoder
from nmem.encoders.fittable.record import RecordEncoder
from nmem.encoders.fittable.sequence import SequenceEncoder, SpikeTrainEncoder
from nmem.encoders.fittable.spelling import SpellingEncoder
from nmem.encoders.fittable.vector import CyclicNofMEncoder
from nmem.encoders.old.series import TimeSeriesEncoder
from nmem.encoders.old.text import TextEncoder
from nmem.encoders.ready.embedding import EmbeddingEncoder
from nmem.encoders.ready.exact import ExactEncoder
from nmem.encoders.ready.frames import FrameEncoder
from nmem.encoders.ready.grid import GridEncoder
from nmem.encoders.ready.motion import MotionEncoder
from nmem.encoders.ready.phrases import PhraseEncoder
from nmem.encoders.ready.shapes import ShapeEncoder
from nmem.encoders.ready.symbols import SymbolEncoder
from nmem.encoders.ready.trials import TrialEncoder

# isort: split
from nmem.spaces.choosing import auto  # these two choose among those above
from nmem.spaces.nesting import NestedEncoder

__all__ = [
    "AudioEncoder",
    "CleanUpStage",
    "CyclicNofMEncoder",
    "Decoder",
    "EdgeEncoder",
    "EmbeddingEncoder",
    "Encoder",
    "EventEncoder",
    "ExactEncoder",
    "FrameEncoder",
    "GridEncoder",
    "ImageEncoder",
    "LabelEncoder",
    "LabelledLines",
    "Match",
    "MotionEncoder",
    "NestedEncoder",
    "PhraseEncoder",
    "PointEncoder",
    "RecordEncoder",
    "RowEncoder",
    "ScalarEncoder",
    "SequenceEncoder",
    "ShapeEncoder",
    "SpellingEncoder",
    "SpikeTrainEncoder",
    "SymbolEncoder",
    "TextEncoder",
    "TimeSeriesEncoder",
    "TrialEncoder",
    "ValueEncoder",
    "auto",
    "check_encoder",
]

moved.keep_old_names()
