"""A memory as a scikit-learn classifier. It needs the ``sklearn`` extra."""

from contextlib import suppress
from copy import copy, deepcopy
from numbers import Real
from typing import Any, Self

import numpy as np

from nmem.backends import registry
from nmem.core import arrays, checks, extras
from nmem.core.guard import Lock, uninterrupted
from nmem.core.values import column
from nmem.encoders import Encoder, LabelEncoder, SpikeTrainEncoder, TimeSeriesEncoder
from nmem.encoders.ready.graded import GradedEncoder
from nmem.errors import InvalidValueError, StoreInterrupted
from nmem.memory.associative import AssociativeMemory
from nmem.memory.values import ValueMemory, answers
from nmem.spaces import Space
from nmem.spaces.checking import fitting

_base, _multiclass, _validation = (
    extras.require(f"sklearn.{module}", "sklearn")
    for module in ("base", "utils.multiclass", "utils.validation")
)

__all__ = ["MemoryClassifier"]

_SHARPNESS = 9.0  # of the softmax over the labels' scores


class MemoryClassifier(_base.ClassifierMixin, _base.BaseEstimator):  # type: ignore[name-defined]
    """Classifies with a :class:`~nmem.ValueMemory`, and takes new examples and classes at any time.

    `X` is whatever that takes as keys: rows, frames, images, text, sounds, events, series or spike
    recordings. The examples may come in any order, and in batches of any size.

    :param encoder: is used as it is. By default, one that needs no fitting is chosen.
    :param passes: over the data in :meth:`fit`. They matter only under an encoder whose phases do,
        which gets a ``lasting`` memory; by default, that rehearses small sets.
    :param seed: for the encoder, the labels and the learning.
    :param backend: where the neurons are simulated.
    :param kind: what the examples are, as for :class:`~nmem.ValueMemory`. For ``"series"``, `X` is
        (cases, length), (cases, channels, length), or a list of (channels, length) arrays.
    :param space: what an example is, such as a Gymnasium space. Once the model has been taught,
        ``space_`` is that space, or the one that was inferred.
    :param horizon: if set, an example's weight halves over this many later ones.

    >>> rows = [[1.4, 0.2], [1.5, 0.3], [5.9, 2.1], [6.1, 2.3]]
    >>> MemoryClassifier().fit(rows, ["small", "small", "large", "large"]).predict([[6, 2]])
    array(['large'], dtype='<U5')
    """

    encoder_: Encoder
    memory_: AssociativeMemory
    labels_: LabelEncoder
    # For pickles from before there were these.
    kind: str | None = None
    space: Any = None
    horizon: int | None = None

    def __init__(
        self,
        encoder: Encoder | None = None,
        *,
        passes: int | None = None,
        seed: int = 0,
        backend: str = "numba",
        kind: str | None = None,
        space: Any = None,
        horizon: int | None = None,
    ) -> None:
        self.encoder, self.passes, self.seed, self.backend = encoder, passes, seed, backend
        self.kind, self.space, self.horizon = kind, space, horizon

    def fit(self, X: Any, y: Any) -> Self:
        """Start afresh, and learn the examples. If they are refused, nothing changes."""
        with self._lock:
            fresh = copy(self)
            for name in _fitted_names(fresh):
                delattr(fresh, name)
            fresh._learn(X, y, None, self.passes)
            fresh.sleep()
            self._become(fresh)
        return self

    def partial_fit(self, X: Any, y: Any, classes: Any = None) -> Self:
        """Learn more examples. `classes` need not be named beforehand."""
        with self._lock:
            learner = self if hasattr(self, "memory_") else copy(self)
            try:
                learner._learn(X, y, classes, passes=1)
            finally:
                if learner is not self and hasattr(learner, "memory_"):
                    self._become(learner)
        return self

    def sleep(self) -> Self:
        """Bring the weights up to date, so that they no longer depend on the order of teaching."""
        with self._lock:
            if hasattr(self, "memory_"):
                self.memory_.sleep()
        return self

    @property
    def _lock(self) -> Lock:
        """scikit-learn allows a constructor to set nothing but the parameters."""
        return self.__dict__.setdefault("_turns", Lock())

    @property
    def _space(self) -> Space | None:
        return getattr(self, "space_", None)

    def _become(self, other: Self) -> None:
        with uninterrupted():
            for name in _fitted_names(self):
                delattr(self, name)
            self.__dict__.update(vars(other))

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return dict(super().__getstate__())

    def predict_proba(self, X: Any) -> np.ndarray:
        """By (sample, class), from how well each class's neurons answer. It is not calibrated."""
        with self._lock:
            shares = self._shares(X)
        odds = np.exp(_SHARPNESS * (shares - shares.max(axis=1, keepdims=True)))
        return odds / odds.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        """The class whose neurons answer best."""
        with self._lock:
            best = self.predict_proba(X).argmax(axis=1)
            return self.classes_[best]

    def _shares(self, X: Any) -> np.ndarray:
        """By (sample, class). A class that was never taught has -1."""
        if not hasattr(self, "memory_"):
            _validation.check_is_fitted(self, "memory_")
        keys, labels = self._checked(X), self.labels_.labels
        with fitting(self._space, self.encoder_, keys, storing=False):
            found = answers(self.encoder_, self.memory_, keys, True, cycles=2, backend=self.backend)
            shares = np.array([*map(self.labels_.shares, found)]).reshape(-1, len(labels))
        shares = np.column_stack([shares, np.full(len(shares), -1.0)])
        place = {label: index for index, label in enumerate(labels)}
        return shares[:, [place.get(each, -1) for each in self.classes_.tolist()]]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.encoder is None
        tags.input_tags.string = tags.input_tags.dict = True
        tags.input_tags.categorical = self.encoder is None
        return tags

    def _learn(self, X: Any, y: Any, named: Any, passes: int | None) -> None:
        labels, classes = self._labels_and_classes(y, named)
        keys = self._checked(X)
        if not len(labels):
            raise InvalidValueError("there must be at least one example, got 0 samples")
        if hasattr(self, "memory_"):
            values = ValueMemory(self.encoder_, self.memory_, self.labels_, space=self._space)
        else:
            given = self.encoder
            given = given if given is None else deepcopy(checks.instance("encoder", given, Encoder))
            values = ValueMemory(
                given, seed=self.seed, kind=self.kind, space=self.space, horizon=self.horizon
            )
            registry.can_learn(self.backend)  # refuses an unknown name
        # To scikit-learn 1 and 1.0 are one class, and to a memory they are two values.
        as_first_taught = {label: label for label in getattr(values.decoder, "labels", ())}
        taught = [as_first_taught.get(each, each) for each in labels.astype(classes.dtype).tolist()]
        try:
            values.store_many(keys, taught, passes)
        except StoreInterrupted:
            self._keep(values, classes)
            raise
        self._keep(values, classes)

    def _keep(self, values: ValueMemory, classes: np.ndarray) -> None:
        parts = {"encoder_": values.encoder, "memory_": values.memory, "labels_": values.decoder}
        self.__dict__.update(parts, classes_=classes, space_=values.space)
        self.memory_.backend = self.backend

    def _labels_and_classes(self, y: Any, named: Any) -> tuple[np.ndarray, np.ndarray]:
        known = getattr(self, "classes_", None)
        if not isinstance(getattr(y, "dtype", np.dtype(int)), np.dtype) or arrays.is_frame(y):
            y = np.asarray(list(column(y)))  # scikit-learn would round long whole numbers
        if known is not None and named is None and isinstance(y, list | np.ndarray):
            labels = np.asarray(y)
            usual = labels.ndim == 1 and labels.dtype.kind == known.dtype.kind != "O"
            if usual and len(labels) and set(labels.tolist()) <= set(known.tolist()):
                return labels, known  # the checks below would take most of a stream's time
        labels = _validation.check_X_y(np.zeros((1, 1)), y) if y is None else y
        labels = _validation.column_or_1d(labels, warn=True)
        _validation.assert_all_finite(labels, input_name="y")
        if _multiclass.type_of_target(labels, "y", raise_unknown=True) == "continuous":
            _multiclass.check_classification_targets(labels)
        every = [each for each in (known, named, labels) if each is not None]
        _multiclass.unique_labels(*every)  # refuses a mix of text and numbers
        return labels, np.unique(np.concatenate(every))

    def _checked(self, X: Any) -> Any:
        """Tables get scikit-learn's checks. Other values are the encoder's to check."""
        first = not hasattr(self, "memory_")
        encoder = self.encoder if first else self.encoder_
        is_declared = self.space is not None or self.kind not in (None, "rows", "vectors")
        if is_declared or (encoder and _takes_any_length(encoder)):
            return arrays.batch(X)
        X = _as_table(X)
        if isinstance(X, list) or (len(X.shape) > 2 and not first):
            return X
        names, known = arrays.column_names(X), list(getattr(self, "feature_names_in_", ()))
        if names and names != known and sorted(names) == sorted(known):
            X = X.select(known) if hasattr(X, "select") else X[known]
        numeric = not arrays.is_frame(X) and X.dtype.kind in "biufc"
        if numeric and not (first or known) and _is_usual(X, getattr(self, "n_features_in_", 0)):
            return X
        checked = _validation.validate_data(
            self,
            X,
            reset=first,
            skip_check_array=not numeric,
            **(_ARRAYS if numeric else {}),
        )
        return arrays.batch(checked)


_ARRAYS = {"accept_sparse": "csr", "allow_nd": True, "ensure_all_finite": "allow-nan"}


def _fitted_names(model: MemoryClassifier) -> list[str]:
    return [name for name in vars(model) if name.endswith("_") and not name.startswith("_")]


def _takes_any_length(encoder: Any) -> bool:
    return isinstance(encoder, GradedEncoder | SpikeTrainEncoder | TimeSeriesEncoder)


def _is_usual(X: Any, width: int) -> bool:
    """Whether scikit-learn's checks, which are slow beside one example, could find nothing."""
    return type(X) is np.ndarray and X.shape[1:] == (width,) and len(X) > 0 and X.dtype.kind != "c"


def _as_table(X: Any) -> Any:
    """An array or a frame, if `X` is numbers or a table. Otherwise a list of its values."""
    if arrays.is_frame(X) or arrays.is_sparse(X):
        return arrays.batch(X)
    if arrays.is_array(X) and not arrays.is_masked(X):
        X = arrays.plain("X", X)
        return X if X.ndim != 1 or X.dtype.kind in "biufc" else list(X)
    values = list(arrays.samples(X))
    with suppress(TypeError, ValueError):  # rows of several lengths, or keys with parts
        if all(isinstance(each, list | tuple | np.ndarray | Real) for each in values):
            table = arrays.plain("X", values)
            return table if table.ndim <= 2 and table.dtype.kind in "biufc" else values
    return values
