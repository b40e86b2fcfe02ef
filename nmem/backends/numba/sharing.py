"""The compiled entry point: a batch is cut into shares, and their outcomes are joined."""

from typing import NamedTuple

import numpy as np
from numba import from_dtype, types

from nmem.backends.numba import kernel
from nmem.backends.numba.layout import Batch, Job
from nmem.backends.numba.simd import LANES, allocating, inner
from nmem.backends.numba.work_queue import share_out, task_of
from nmem.backends.state import POST_EVENT

# Small shares even out the threads' finishing times. Each costs a little to set up.
_GROUPS_PER_THREAD, _PARTS_PER_THREAD = 32, 4


class Shares(NamedTuple):
    """A share is one group of a job's stretches, for one part of its neurons."""

    job: Job
    groups: int
    parts: int
    counts: np.ndarray  # of posts, by (part, stretch)
    outcomes: list[tuple[np.ndarray, np.ndarray]]  # each share's posts and evidence


@inner
def _groups_and_parts(batch: Batch, threads: int) -> tuple[int, int]:
    if threads == 1:
        return 1, 1
    # Stretches depend on each other only through what is learnt.
    groups = 1 if batch.mode else min(len(batch.starts), _GROUPS_PER_THREAD * threads)
    if groups >= _PARTS_PER_THREAD * threads:
        return groups, 1
    # Every tile walks all of the input, so parts are no narrower than tiles need be.
    tiles = 1 if batch.only_taught else -(-batch.size // (threads * kernel.TILE_LANES))
    return groups, min(threads * min(tiles, _PARTS_PER_THREAD), -(-batch.size // LANES))


@inner
def _piece(total: int, pieces: int, index: int) -> range:
    return range(total * index // pieces, total * (index + 1) // pieces)


def do_share(shares: Shares, share: int) -> None:
    batch, (group, part) = shares.job.batch, divmod(share, shares.parts)
    stretches = _piece(len(batch.starts), shares.groups, group)
    blocks = _piece(-(-batch.size // LANES), shares.parts, part)
    first, stop = blocks.start * LANES, min(blocks.stop * LANES, batch.size)
    shares.outcomes[share] = kernel.advance(shares.job, stretches, first, stop, shares.counts[part])


def share_types(job_type: types.Type) -> tuple[types.Type, ...]:
    """The arguments that :func:`advance` gives :func:`do_share`."""
    outcome = types.Tuple([from_dtype(POST_EVENT)[::1], types.int64[::1]])
    fields = job_type, types.int64, types.int64, types.int64[:, ::1], types.List(outcome)
    return types.NamedTuple(fields, Shares), types.int64


@inner
def _place_in_order(posts: np.ndarray, start: int, places: np.ndarray, sent: np.ndarray) -> None:
    """`places` holds, for each step, where its posts begin and where the next one goes."""
    for post in posts:
        step = post["step"] - start
        place = places[step, 1]
        places[step, 1] += 1
        while place > places[step, 0] and sent[place - 1]["neuron"] > post["neuron"]:
            sent[place] = sent[place - 1]
            place -= 1
        sent[place] = post


@allocating
def _joined_posts(shares: Shares, ends: np.ndarray) -> np.ndarray:
    """By stretch, step and neuron. `ends` is filled with where each stretch's end."""
    batch, parts, counts, total = shares.job.batch, shares.parts, shares.counts, 0
    for posts, _ in shares.outcomes:
        total += len(posts)
    sent, total = np.empty(total, POST_EVENT), 0
    for group in range(shares.groups):
        unread = [shares.outcomes[group * parts + part][0] for part in range(parts)]
        for stretch in _piece(len(batch.starts), shares.groups, group):
            start, places = batch.starts[stretch], np.empty((batch.lengths[stretch], 2), np.int64)
            places[:] = 0
            for part in range(parts):
                for post in unread[part][: counts[part, stretch]]:
                    places[post["step"] - start, 0] += 1
            for step in range(len(places)):
                places[step, 1], total = total, total + places[step, 0]
                places[step, 0] = places[step, 1]
            for part in range(parts):
                _place_in_order(unread[part][: counts[part, stretch]], start, places, sent)
                unread[part] = unread[part][counts[part, stretch] :]
            ends[stretch] = total
    return sent


@allocating
def _joined_evidence(shares: Shares) -> np.ndarray:
    total = 0
    for _, evidence in shares.outcomes:
        total += len(evidence)
    joined, total = np.empty(total, np.int64), 0
    for _, evidence in shares.outcomes:
        for value in evidence:
            joined[total], total = value, total + 1
    return joined


def advance(
    function: int, job: Job, queue: np.ndarray, threads: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the post events, where each stretch's end, and the evidence left, flat.

    `function` is the address of :func:`do_share`.
    """
    groups, parts = _groups_and_parts(job.batch, threads)
    stretches, nothing = len(job.batch.starts), (np.empty(0, POST_EVENT), np.empty(0, np.int64))
    counts, ends = np.empty((parts, stretches), np.int64), np.empty(stretches, np.int64)
    shares = Shares(job, groups, parts, counts, [nothing for _ in range(groups * parts)])
    share_out(queue, task_of(function, shares), groups * parts)
    if not job.batch.keep_posts:
        return nothing[0], ends, nothing[1]
    return _joined_posts(shares, ends), ends, _joined_evidence(shares)
