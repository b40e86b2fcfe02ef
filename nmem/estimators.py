"""A memory as a scikit-learn classifier. It needs the ``sklearn`` extra."""

from copy import deepcopy
from typing import Any, Self

import numpy as np

from nmem.core import arrays, checks, extras
from nmem.core.codes import CyclicCode, Pattern
from nmem.encoders import Encoder, LabelEncoder, choosing
from nmem.memory.values import memory_for_classes, mixed_order, passes_for

_base, _multiclass, _validation = (
    extras.require(f"sklearn.{module}", "sklearn")
    for module in ("base", "utils.multiclass", "utils.validation")
)

__all__ = ["MemoryClassifier"]

_AT_ONCE = 4096
_SHARPNESS = 9.0  # of the softmax over the shares of each label's neurons that fire


class MemoryClassifier(_base.ClassifierMixin, _base.BaseEstimator):  # type: ignore[name-defined]
    """Classifies with a ``lasting`` memory, and takes new examples and classes at any time.

    `X` is rows, images of shape (n, height, width[, colour]), or any values that the encoder takes.

    :param encoder: is used as it is. By default, :func:`nmem.encoders.auto` fits one to the first
        batch.
    :param passes: over the data in :meth:`fit`. By default, small sets are rehearsed, and one of
        30,000 examples or more is seen once. :meth:`partial_fit` always makes one pass.
    :param seed: for the encoder, the labels and the learning.
    :param backend: where the neurons are simulated.

    >>> rows = [[1.4, 0.2], [1.5, 0.3], [5.9, 2.1], [6.1, 2.3]]
    >>> MemoryClassifier().fit(rows, ["small", "small", "large", "large"]).predict([[6, 2]])
    array(['large'], dtype='<U5')
    """

    encoder_: Encoder

    def __init__(
        self,
        encoder: Encoder | None = None,
        *,
        passes: int | None = None,
        seed: int = 0,
        backend: str = "numba",
    ) -> None:
        self.encoder, self.passes, self.seed, self.backend = encoder, passes, seed, backend

    def fit(self, X: Any, y: Any) -> Self:
        """Start afresh, and learn the examples in shuffled order."""
        keys, labels = self._examples(X, y, first=True)
        order = mixed_order(self.memory_, len(keys))
        passes = passes_for(self.memory_, len(keys)) if self.passes is None else self.passes
        values = self.labels_.encode_many(labels[order].tolist())
        self.memory_.store_many([keys[index] for index in order], values, passes=passes)
        return self

    def partial_fit(self, X: Any, y: Any, classes: Any = None) -> Self:
        """Learn more examples, in the order given. `classes` need not be named beforehand."""
        keys, labels = self._examples(X, y, first=not hasattr(self, "memory_"))
        if classes is not None:
            self._add_classes(np.asarray(classes))
        self.memory_.store_many(keys, self.labels_.encode_many(labels.tolist()))
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """By (sample, class), from how many of each class's neurons fire. It is not calibrated."""
        _validation.check_is_fitted(self, "memory_")
        keys = self.encoder_.encode_many(self._checked(X, first=False))
        place = {label: index for index, label in enumerate(self.labels_.labels)}
        shares: list[np.ndarray] = []
        for first in range(0, len(keys), _AT_ONCE):
            batch = keys[first : first + _AT_ONCE]
            answers = self.memory_.recall_many(batch, 2, best_guess=True, backend=self.backend)
            shares += map(self.labels_.shares, answers)
        odds = np.exp(
            _SHARPNESS * np.array(shares)[:, [place[each] for each in self.classes_.tolist()]]
        )
        return odds / odds.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        """The class whose neurons answer best."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.three_d_array = True
        return tags

    def _examples(self, X: Any, y: Any, first: bool) -> tuple[list[Pattern], np.ndarray]:
        """Nothing that was learnt is touched until the examples have passed every check."""
        labels = _validation.validate_data(self, y=y, reset=False)
        _multiclass.check_classification_targets(labels)
        X = self._checked(X, first)
        _validation.check_consistent_length(X, labels)
        encoder = self.encoder_ if not first else self._new_encoder(X)
        keys = encoder.encode_many(X)
        if first:
            data_code = CyclicCode(cycle=encoder.code.cycle, dt=encoder.code.dt)
            self.encoder_, self.labels_ = encoder, LabelEncoder(data_code, self.seed)
            self.memory_ = memory_for_classes(encoder.code, data_code, self.seed, self.backend)
            self.classes_ = np.unique(labels)
        self._add_classes(labels)
        return keys, labels

    def _new_encoder(self, X: Any) -> Encoder:
        if self.encoder is None:
            return choosing.auto_in_any_code(X, "classify", self.seed)
        return deepcopy(checks.instance("encoder", self.encoder, Encoder))

    def _add_classes(self, labels: np.ndarray) -> None:
        _multiclass.unique_labels(self.classes_, labels)  # refuses a mix of text and numbers
        self.classes_ = np.union1d(self.classes_, labels)
        self.labels_.fit(self.classes_.tolist())

    def _checked(self, X: Any, first: bool) -> Any:
        """Rows and arrays get scikit-learn's checks. Other values are the encoder's to check."""
        if not _is_numeric(X):
            return list(arrays.samples(X))
        if arrays.is_array(X) and not arrays.is_sparse(X) and not arrays.is_frame(X):
            X = arrays.plain("X", X)
        names, known = arrays.column_names(X), list(getattr(self, "feature_names_in_", ()))
        if not first and names and names != known and sorted(names) == sorted(known):
            X = X.select(known) if hasattr(X, "select") else X[known]
        rows = _validation.validate_data(self, X, reset=first, accept_sparse="csr", allow_nd=True)
        return X if names and self.encoder is not None else rows


def _is_numeric(X: Any) -> bool:
    """As against text, files, sounds, events and images of several sizes."""
    if isinstance(X, list | tuple) or (arrays.is_array(X) and len(getattr(X, "shape", ())) == 1):
        values = list(X)
        if values and not isinstance(values[0], list) and choosing.sense_of(values[0]) != "rows":
            return (
                isinstance(values[0], np.ndarray)
                and not values[0].dtype.names
                and len({*map(np.shape, values)}) == 1
            )
    return True
