"""Encoders turn values into patterns of exactly `n` spikes. Similar values share spikes."""

from nmem.encoders.audio import AudioEncoder
from nmem.encoders.base import Decoder, Encoder, Match
from nmem.encoders.choosing import auto
from nmem.encoders.cleanup import CleanUpStage
from nmem.encoders.edges import EdgeEncoder
from nmem.encoders.embedding import EmbeddingEncoder
from nmem.encoders.events import EventEncoder, MotionEncoder
from nmem.encoders.grid import GridEncoder
from nmem.encoders.image import ImageEncoder
from nmem.encoders.label import LabelEncoder
from nmem.encoders.lines import LabelledLines, ValueEncoder
from nmem.encoders.phrases import PhraseEncoder
from nmem.encoders.point import PointEncoder, RowEncoder
from nmem.encoders.record import RecordEncoder
from nmem.encoders.scalar import ScalarEncoder
from nmem.encoders.sequence import SequenceEncoder, SpikeTrainEncoder
from nmem.encoders.series import TimeSeriesEncoder
from nmem.encoders.shapes import ShapeEncoder
from nmem.encoders.spelling import SpellingEncoder
from nmem.encoders.text import TextEncoder
from nmem.encoders.trials import TrialEncoder
from nmem.encoders.vector import CyclicNofMEncoder

__all__ = [
    "AudioEncoder",
    "CleanUpStage",
    "CyclicNofMEncoder",
    "Decoder",
    "EdgeEncoder",
    "EmbeddingEncoder",
    "Encoder",
    "EventEncoder",
    "GridEncoder",
    "ImageEncoder",
    "LabelEncoder",
    "LabelledLines",
    "Match",
    "MotionEncoder",
    "PhraseEncoder",
    "PointEncoder",
    "RecordEncoder",
    "RowEncoder",
    "ScalarEncoder",
    "SequenceEncoder",
    "ShapeEncoder",
    "SpellingEncoder",
    "SpikeTrainEncoder",
    "TextEncoder",
    "TimeSeriesEncoder",
    "TrialEncoder",
    "ValueEncoder",
    "auto",
]
