"""Spaces say what a key is. Senses say how each kind of key is recognised and encoded."""

from nmem.spaces.choosing import encoder_for
from nmem.spaces.declaring import declare
from nmem.spaces.senses import Sense, add_sense, infer
from nmem.spaces.space import Space

__all__ = ["Sense", "Space", "add_sense", "declare", "encoder_for", "infer"]
