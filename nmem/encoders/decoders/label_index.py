"""Finding, among many labels, those that share the most channels with an answer."""

import numpy as np

_WORTH_INDEXING = 512  # labels; also how many new ones may wait outside the index

# (channels looked up, how many of them a label must have): each is tried until one is conclusive.
_ROUNDS = (12, 4), (24, 5), (48, 7)


class LabelIndex:
    def __init__(self, n: int, m: int) -> None:
        self._rows, self.count, self._m = np.zeros((0, n), np.int32), 0, m
        self._indexed = 0
        self._starts = np.zeros(m + 1, np.int64)
        self._labels = np.zeros(0, np.int32)

    def add(self, channels: np.ndarray) -> None:
        """A row for each new label."""
        if self.count + len(channels) > len(self._rows):
            self._rows = np.resize(
                self._rows, (2 * self.count + len(channels), self._rows.shape[1])
            )
        self._rows[self.count : self.count + len(channels)] = channels
        self.count += len(channels)
        if self.count - self._indexed > max(_WORTH_INDEXING, self._indexed // 100):
            flat = self._rows[: self.count].ravel()
            order = np.argsort(flat.astype(np.min_scalar_type(self._m)), kind="stable")
            self._starts = np.concatenate([[0], np.bincount(flat, minlength=self._m).cumsum()])
            self._indexed = self.count
            self._labels = (order // self._rows.shape[1]).astype(np.int32)

    def hits(self, heard: np.ndarray) -> np.ndarray:
        """How many of these channels each label has."""
        waiting = self._fired(heard).take(self._rows[self._indexed : self.count]).sum(axis=1)
        if not self._indexed:
            return waiting
        return np.concatenate([np.bincount(self._users(heard), minlength=self._indexed), waiting])

    def best(self, heard: np.ndarray) -> tuple[np.ndarray, int]:
        """The labels with the most hits, and that number."""
        fired, waiting = self._fired(heard), np.arange(self._indexed, self.count)
        for looked_up, needed in _ROUNDS if self._indexed else ():
            votes = np.bincount(self._users(heard[:looked_up]))
            labels = np.concatenate([np.flatnonzero(votes >= needed), waiting])
            hits = fired.take(self._rows[labels]).sum(axis=1)
            # Any other label has fewer than this, even with every channel that was not looked up.
            if len(labels) and hits.max() >= needed + max(0, len(heard) - looked_up):
                return labels[hits == hits.max()], int(hits.max())
        hits = self.hits(heard)
        return np.flatnonzero(hits == hits.max()), int(hits.max())

    def _fired(self, heard: np.ndarray) -> np.ndarray:
        fired = np.zeros(self._m, bool)
        fired[heard] = True
        return fired

    def _users(self, channels: np.ndarray) -> np.ndarray:
        ends = zip(self._starts[channels].tolist(), self._starts[channels + 1].tolist())
        return np.concatenate([self._labels[:0], *(self._labels[a:b] for a, b in ends)])
