"""From a space to its encoder."""

import logging
from collections.abc import Iterable
from typing import Any, Literal

from nmem.core import arrays, checks
from nmem.core.codes import CyclicCode
from nmem.encoders.base import Encoder
from nmem.encoders.fittable.vector import CyclicNofMEncoder
from nmem.encoders.ready.exact import ExactEncoder
from nmem.errors import InvalidValueError
from nmem.spaces import forms, senses
from nmem.spaces.declaring import declare
from nmem.spaces.making import Wish
from nmem.spaces.nesting import WIDEST_RECORD, made_for, row_fields
from nmem.spaces.space import Nested, Record, Simple, Space

Purpose = Literal["classify", "identify"]

# One spike in so many is a checksum of the key. Tuned on MiniGrid's views, which are much alike.
_EXACT_TO_IDENTIFY, _EXACT_TO_CLASSIFY = 4, 32

_log = logging.getLogger("nmem")


def identifies(purpose: Any) -> bool:
    if purpose not in ("classify", "identify"):
        raise InvalidValueError(f"purpose must be 'classify' or 'identify', got {purpose!r}")
    return purpose == "identify"


def encoder_for(
    space: Any, purpose: Purpose = "classify", seed: int = 0, code: CyclicCode | None = None
) -> Encoder:
    """The encoder that a :class:`~nmem.ValueMemory` would take for `space`. It needs no fitting.

    `space` is whatever :func:`declare` takes. By default, the `code` suits the space.

    >>> eye = encoder_for({"view": "images", "goal": "text"})
    >>> print(eye.code)
    512-of-8192 code (cycle 35 ms, step 0.1 ms)
    """
    space, identify = declare(space), identifies(purpose)
    encoder = made_for(
        space, code or _code_for(space, identify), checks.whole("seed", seed), identify
    )
    if every := _exact_share(space, identify):
        pictures = isinstance(space, Simple) and space.sense == "images"
        encoder = ExactEncoder(encoder.code, seed, inner=encoder, every=every, pictures=pictures)
    _log.info("for %r, chose %r", space, encoder)
    return encoder


def _code_for(space: Space, identify: bool) -> CyclicCode:
    if isinstance(space, Nested) and not _is_one_row(space):
        return senses.USUAL_CODE
    code = senses.named(space.sense if isinstance(space, Simple) else "rows").code
    is_small_row = code is senses.named("rows").code
    return senses.USUAL_CODE if identify and is_small_row else code


def _exact_share(space: Space, identify: bool) -> int | None:
    if isinstance(space, Simple):
        every = _EXACT_TO_IDENTIFY if space.declared else senses.named(space.sense).exact
        return every if identify else None
    if identify:
        return _EXACT_TO_IDENTIFY
    return None if _is_one_row(space) else _EXACT_TO_CLASSIFY


def _is_one_row(space: Space) -> bool:
    return (
        isinstance(space, Record)
        and 0 < len(row_fields(space)) == len(space.parts) <= WIDEST_RECORD
    )


def auto(
    code: CyclicCode, samples: Iterable[Any], purpose: Purpose = "classify", seed: int = 0
) -> Encoder:
    """An encoder that is fitted to `samples`: rows, images, text, sounds, events or spike trains.

    To ``"classify"``, values of one kind should share spikes. To ``"identify"``, each value needs a
    key of its own. The encoder's ``repr`` says what was chosen, as does the ``nmem`` logger.

    >>> import nmem
    >>> auto(nmem.CyclicCode(), ["a wet morning", "a dry evening"])
    SpellingEncoder(code=CyclicCode(n=75, m=3200, cycle=35.0, dt=0.1), seed=0, length=6)
    """
    identifies(purpose)
    samples = CyclicNofMEncoder.named(samples)
    encoder = to_be_fitted(space_to_fit(samples), samples, purpose, seed, code).fit(samples)
    _log.info("to %s these samples, chose %r", purpose, encoder)
    return encoder


def space_to_fit(samples: Any) -> Space:
    """A fitted encoder has fixed columns, so a dict of numbers is a row to it."""
    if not arrays.count(samples := arrays.batch(samples)):
        raise InvalidValueError("an encoder cannot be chosen without a sample")
    first = forms.first_of(samples)
    row = forms.numbers_in(forms.TableRow(first)) if forms.is_record(first) else None
    if row is not None and row.ndim == 1:
        return senses.infer(forms.TableRow(first))
    return senses.infer_from_batch(samples)


def to_be_fitted(
    space: Space, samples: Any, purpose: Purpose, seed: int, code: CyclicCode, plain: bool = False
) -> Encoder:
    """A sense that has no encoder to fit gives the one that needs none."""
    if isinstance(space, Simple):
        sense = senses.named(space.sense)
        if make := (sense.plain if plain else None) or sense.fitted:
            return make(Wish(space, code, seed, identifies(purpose)), samples)
    return encoder_for(space, purpose, seed, code)
