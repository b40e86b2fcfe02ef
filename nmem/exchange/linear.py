"""NIR's nodes that have no state, each as a sparse matrix."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nmem.core import checks, limits
from nmem.errors import InvalidValueError

Shape = tuple[int, ...]

_BYTES_A_WEIGHT = 80  # at the worst moment of an import


class Map(NamedTuple):
    """``output = matrix @ input + bias``, with both flattened."""

    matrix: Any
    bias: np.ndarray
    shape: Shape  # of the output


def map_of(node: Any, shape: Shape) -> Map:
    """What a node does to an input of this shape."""
    kind, size = type(node).__name__, math.prod(shape)
    if kind in ("Input", "Output", "Flatten", "Delay"):
        return Map(sparse.eye_array(size), np.zeros(size), (size,) if kind == "Flatten" else shape)
    if kind == "Scale":
        scales = np.broadcast_to(_numbers(node, "scale").ravel(), size)
        return Map(sparse.diags_array(scales), np.zeros(size), shape)
    if kind in ("Linear", "Affine"):
        weight = _numbers(node, "weight")
        if weight.ndim != 2 or weight.shape[1] != size:
            raise InvalidValueError(f"its weights of shape {weight.shape} get {size} inputs")
        require_room(int(np.count_nonzero(weight)))
        bias = _numbers(node, "bias").ravel() if kind == "Affine" else 0
        return Map(sparse.csr_array(weight), np.zeros(len(weight)) + bias, (len(weight),))
    if kind in ("Conv1d", "Conv2d"):
        return _convolution(node, _numbers(node, "weight"), shape, int(node.groups))
    if kind in ("SumPool2d", "AvgPool2d"):
        window = np.ones(_for_axes(node.kernel_size, 2, "kernel_size", 1, max(shape) * 2))
        window /= window.size if kind == "AvgPool2d" else 1
        return _convolution(
            node, np.broadcast_to(window, (shape[0], 1, *window.shape)), shape, shape[0]
        )
    raise InvalidValueError("nmem passes only spikes from node to node, and has nothing like it")


def require_room(weights: float) -> None:
    limits.require_memory(f"importing {weights:,.0f} weights", _BYTES_A_WEIGHT * weights)


def _numbers(node: Any, name: str) -> np.ndarray:
    return checks.finite_array(f"its {name}", getattr(node, name))


def _for_axes(value: Any, axes: int, name: str, least: int, most: int = limits.SIZE) -> list[int]:
    each_axis = np.broadcast_to(value, axes).tolist()
    return [checks.whole(f"its {name}", each, least, most) for each in each_axis]


def _convolution(node: Any, kernel: np.ndarray, shape: Shape, groups: int) -> Map:
    """`kernel` is by (output channel, input channel within its group, tap...)."""
    (channels, *lengths), axes = shape, kernel.ndim - 2
    if len(lengths) != axes or channels != groups * kernel.shape[1] or len(kernel) % groups:
        raise InvalidValueError(f"its kernel of shape {kernel.shape} gets an input of {shape}")
    strides = _for_axes(node.stride, axes, "stride", 1)
    gaps = _for_axes(getattr(node, "dilation", 1), axes, "dilation", 1)
    reaches = [gap * (taps - 1) for gap, taps in zip(gaps, kernel.shape[2:])]
    padding = _padding(node.padding, reaches)
    outputs = [
        (length + sum(pads) - reach - 1) // stride + 1
        for length, pads, reach, stride in zip(lengths, padding, reaches, strides)
    ]
    places = math.prod(checks.whole("the side of its output", each, 1) for each in outputs)
    checks.whole("its number of outputs", len(kernel) * places, 1, limits.SIZE)
    require_room(kernel.size * places)
    matrix = sparse.csr_array((len(kernel) * places, math.prod(shape)))
    for tap in np.ndindex(kernel.shape[2:]):
        mixing = sparse.block_diag(np.split(kernel[(..., *tap)], groups))
        picks = [
            _picking(np.arange(output) * stride + at * gap - before, length)
            for output, stride, at, gap, (before, _), length in zip(
                outputs, strides, tap, gaps, padding, lengths
            )
        ]
        matrix += reduce(lambda left, right: sparse.kron(left, right, "csr"), picks, mixing)
    bias = _numbers(node, "bias") if getattr(node, "bias", None) is not None else 0
    return Map(matrix, np.repeat(np.zeros(len(kernel)) + bias, places), (len(kernel), *outputs))


def _padding(given: Any, reaches: list[int]) -> list[tuple[int, int]]:
    """Before and after, for each axis."""
    if isinstance(given, str) and given == "same":
        return [(reach // 2, reach - reach // 2) for reach in reaches]
    given = 0 if isinstance(given, str) and given == "valid" else given
    return [(each, each) for each in _for_axes(given, len(reaches), "padding", 0)]


def _picking(places: np.ndarray, length: int) -> Any:
    """A row for each of `places`, with a 1 there if it lies within `length`."""
    inside = np.flatnonzero((places >= 0) & (places < length))
    return sparse.coo_array((np.ones(len(inside)), (inside, places[inside])), (len(places), length))
