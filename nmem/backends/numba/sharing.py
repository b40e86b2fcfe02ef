"""The compiled entry point: a batch is cut into shares, and their outcomes are joined."""

from typing import NamedTuple

import numpy as np

from nmem.backends.numba import kernel
from nmem.backends.numba.board import share_out, task_of
from nmem.backends.numba.layout import Batch, Job
from nmem.backends.numba.simd import LANES, allocating, inner
from nmem.backends.state import SIGNAL

# Small shares even out the threads' finishing times. Each costs a little to set up.
_GROUPS_PER_THREAD, _PARTS_PER_THREAD = 32, 4


class Shares(NamedTuple):
    """A share is one group of a job's windows, for one part of its neurons."""

    job: Job
    groups: int
    parts: int
    counts: np.ndarray  # of signals, by (part, window)
    outcomes: list[tuple[np.ndarray, np.ndarray]]  # each share's signals and evidence


@inner
def _groups_and_parts(batch: Batch, threads: int) -> tuple[int, int]:
    if threads == 1:
        return 1, 1
    # Windows depend on each other only through what is learnt.
    groups = 1 if batch.mode else min(len(batch.starts), _GROUPS_PER_THREAD * threads)
    if groups >= _PARTS_PER_THREAD * threads:
        return groups, 1
    # Every tile walks all of the input, so parts are no narrower than tiles need be.
    tiles = 1 if batch.only_taught else -(-batch.size // (threads * kernel.TILE_LANES))
    return groups, min(threads * min(tiles, _PARTS_PER_THREAD), -(-batch.size // LANES))


@inner
def _piece(total: int, pieces: int, index: int) -> range:
    return range(total * index // pieces, total * (index + 1) // pieces)


@allocating
def _do_share(shares: Shares, share: int) -> None:
    batch, (group, part) = shares.job.batch, divmod(share, shares.parts)
    windows = _piece(len(batch.starts), shares.groups, group)
    blocks = _piece(-(-batch.size // LANES), shares.parts, part)
    first, stop = blocks.start * LANES, min(blocks.stop * LANES, batch.size)
    shares.outcomes[share] = kernel.advance(shares.job, windows, first, stop, shares.counts[part])


_task = task_of(_do_share)


@inner
def _place_in_order(signals: np.ndarray, start: int, places: np.ndarray, sent: np.ndarray) -> None:
    """`places` holds, for each step, where its signals begin and where the next one goes."""
    for signal in signals:
        step = signal["step"] - start
        place = places[step, 1]
        places[step, 1] += 1
        while place > places[step, 0] and sent[place - 1]["neuron"] > signal["neuron"]:
            sent[place] = sent[place - 1]
            place -= 1
        sent[place] = signal


@allocating
def _joined_signals(shares: Shares, ends: np.ndarray) -> np.ndarray:
    """By window, step and neuron. `ends` is filled with where each window's end."""
    batch, parts, counts, total = shares.job.batch, shares.parts, shares.counts, 0
    for signals, _ in shares.outcomes:
        total += len(signals)
    sent, total = np.empty(total, SIGNAL), 0
    for group in range(shares.groups):
        unread = [shares.outcomes[group * parts + part][0] for part in range(parts)]
        for window in _piece(len(batch.starts), shares.groups, group):
            start, places = batch.starts[window], np.empty((batch.lengths[window], 2), np.int64)
            places[:] = 0
            for part in range(parts):
                for signal in unread[part][: counts[part, window]]:
                    places[signal["step"] - start, 0] += 1
            for step in range(len(places)):
                places[step, 1], total = total, total + places[step, 0]
                places[step, 0] = places[step, 1]
            for part in range(parts):
                _place_in_order(unread[part][: counts[part, window]], start, places, sent)
                unread[part] = unread[part][counts[part, window] :]
            ends[window] = total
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


def advance(job: Job, board: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the signals sent, where each window's end, and the evidence left, flat."""
    groups, parts = _groups_and_parts(job.batch, threads)
    windows, nothing = len(job.batch.starts), (np.empty(0, SIGNAL), np.empty(0, np.int64))
    counts, ends = np.empty((parts, windows), np.int64), np.empty(windows, np.int64)
    shares = Shares(job, groups, parts, counts, [nothing for _ in range(groups * parts)])
    if not share_out(board, _task(shares), groups * parts):
        raise MemoryError("the simulator ran out of memory")
    if not job.batch.keep_signals:
        return nothing[0], ends, nothing[1]
    return _joined_signals(shares, ends), ends, _joined_evidence(shares)
