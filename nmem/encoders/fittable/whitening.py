"""Fitting a vector encoder to the spread of its data."""

import numpy as np

from nmem.core import randomness

_SAMPLES_A_COMPONENT = 4  # with fewer, a component shows the samples and not their source
_SKETCH = 256  # random directions that stand for all of the unfitted ones
_RIDGE = 0.01  # of the mean variance; keeps directions that hold only noise from being raised
_PRIOR_SAMPLES = 20
_MOST_EXACT = 2048


def whitening_basis(centred: np.ndarray, components: int, power: float, seed: int) -> np.ndarray:
    """By (feature, component): the leading principal components, over their spread to `power`.

    If there are too few samples to find them all, what lies outside those found is kept too.
    """
    count, length = centred.shape
    wanted = min(components, length)
    variances, axes = _principal(centred, wanted, seed)
    found = min(wanted, count // _SAMPLES_A_COMPONENT, int((variances > 1e-9 * variances[0]).sum()))
    spreads = np.sqrt(variances + _RIDGE * centred.var(axis=0).mean() + 1e-300)
    axes, scales = axes[:, :found], (spreads / spreads[0]) ** -power
    # The sign of an axis is arbitrary, and would otherwise differ between machines.
    axes = axes * np.sign(axes[abs(axes).argmax(axis=0), np.arange(found)])
    if found == wanted:
        return axes * scales[:found]
    rest = np.eye(length) if length <= _SKETCH else _random(length, _SKETCH, seed) / _SKETCH**0.5
    rest = (rest - axes @ (axes.T @ rest)) * scales[max(found - 1, 0)]
    return np.hstack([axes * scales[:found], rest])


def evening(vectors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Two rows: each channel's mean score for these unit vectors, and the spread about it."""
    mean, trust = vectors.mean(axis=0), len(vectors) / (len(vectors) + _PRIOR_SAMPLES)
    centred = vectors - mean
    variances = ((centred.T @ centred / len(vectors)) @ directions * directions).sum(axis=0)
    variances = trust * variances + (1 - trust) / vectors.shape[1]
    return np.array([trust * mean @ directions, np.sqrt(variances)])


def _principal(centred: np.ndarray, wanted: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Variances, largest first, and their axes as columns."""
    span = None
    if centred.shape[1] > _MOST_EXACT:  # find the leading subspace first, by power iteration
        span = _random(centred.shape[1], min(2 * wanted, _MOST_EXACT), seed)
        for _ in range(3):
            span = np.linalg.qr(centred.T @ (centred @ span))[0]
        centred = centred @ span
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    return variances[::-1].clip(0), axes[:, ::-1] if span is None else span @ axes[:, ::-1]


def _random(rows: int, columns: int, seed: int) -> np.ndarray:
    key = randomness.stream(seed, "whitening")
    return randomness.normal(key, np.arange(rows)[:, None], np.arange(columns))
