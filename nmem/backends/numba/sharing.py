"""The compiled entry point: a batch is cut into shares, and their outcomes are joined."""

import numpy as np

from nmem.backends.numba import kernel
from nmem.backends.numba.board import share_out, task_of
from nmem.backends.numba.layout import Job
from nmem.backends.numba.simd import LANES, allocating, inner
from nmem.backends.state import SIGNAL

Outcomes = list[tuple[np.ndarray, np.ndarray]]


@inner
def _cut(total: int, pieces: int, index: int) -> tuple[int, int]:
    return total * index // pieces, total * (index + 1) // pieces


@allocating
def _do_share(work: tuple[Job, np.ndarray, Outcomes], share: int) -> None:
    job, counts, outcomes = work
    group, part = divmod(share, job.parts)
    first_window, stop_window = _cut(len(job.batch.starts), job.groups, group)
    first, stop = _cut(-(-job.batch.size // LANES), job.parts, part)
    first, stop = first * LANES, min(stop * LANES, job.batch.size)
    outcomes[share] = kernel.advance(job, first_window, stop_window, first, stop, counts[part])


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
def _joined_signals(
    job: Job, counts: np.ndarray, outcomes: Outcomes, ends: np.ndarray
) -> np.ndarray:
    """By window, step and neuron. `ends` is filled with where each window's end."""
    batch, total = job.batch, 0
    for signals, _ in outcomes:
        total += len(signals)
    sent, total = np.empty(total, SIGNAL), 0
    for group in range(job.groups):
        unread = [outcomes[group * job.parts + part][0] for part in range(job.parts)]
        for window in range(*_cut(len(batch.starts), job.groups, group)):
            start, places = batch.starts[window], np.empty((batch.lengths[window], 2), np.int64)
            places[:] = 0
            for part in range(job.parts):
                for signal in unread[part][: counts[part, window]]:
                    places[signal["step"] - start, 0] += 1
            for step in range(len(places)):
                places[step, 1], total = total, total + places[step, 0]
                places[step, 0] = places[step, 1]
            for part in range(job.parts):
                _place_in_order(unread[part][: counts[part, window]], start, places, sent)
                unread[part] = unread[part][counts[part, window] :]
            ends[window] = total
    return sent


@allocating
def _joined_evidence(outcomes: Outcomes) -> np.ndarray:
    total = 0
    for _, evidence in outcomes:
        total += len(evidence)
    joined, total = np.empty(total, np.int64), 0
    for _, evidence in outcomes:
        for value in evidence:
            joined[total], total = value, total + 1
    return joined


@allocating
def advance(job: Job, board: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the signals sent, where each window's end, and the evidence left, flat."""
    windows, nothing = len(job.batch.starts), (np.empty(0, SIGNAL), np.empty(0, np.int64))
    counts, ends = np.empty((job.parts, windows), np.int64), np.empty(windows, np.int64)
    outcomes = [nothing for _ in range(job.groups * job.parts)]
    if not share_out(board, _task((job, counts, outcomes)), len(outcomes)):
        raise MemoryError("the simulator ran out of memory")
    if not job.batch.keep_signals:
        return nothing[0], ends, nothing[1]
    return _joined_signals(job, counts, outcomes, ends), ends, _joined_evidence(outcomes)
