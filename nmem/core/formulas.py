"""Numbers that remember how they were made, so that calling a method gives its formula.

A method that branches on such a number is called once for each way that it can go, and the results
are joined by choices. Whatever does not depend on an unknown is worked out at once, so parameters
end up as plain numbers in the formula, and its shape does not depend on their values.
"""

import math
import operator
from collections.abc import Callable
from functools import partialmethod, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np

from nmem.core import randomness

_MOST_WAYS, _MOST_BRANCHES = 4096, 40

#: Each operation, as NumPy does it. Those in `TESTS` give booleans.
OPERATIONS: dict[str, Callable] = {
    name: getattr(np, name)
    for names in (
        "add subtract multiply divide power floor ceil rint absolute sqrt exp expm1 log log1p log2",
        "log10 sin cos tan tanh sinh cosh arctan negative less less_equal equal not_equal where",
    )
    for name in names.split()
} | {"fused": lambda a, b, c: a * b + c, "redraw": randomness.redrawn}
TESTS = {"less", "less_equal", "equal", "not_equal"}


class NoFormula(Exception):
    """The method does something that a formula cannot say, such as to loop until it is done."""


class Term:
    """An unknown, a `known` array with a value for each neuron, or an operation on terms."""

    __slots__ = ("known", "name", "operands", "tracer")

    def __init__(
        self, tracer: "Tracer", name: str, operands: tuple = (), known: Any = None
    ) -> None:
        self.tracer, self.name, self.operands, self.known = tracer, name, operands, known

    def _do(self, name: str, *others: Any) -> "Term":
        return self.tracer.apply(name, self, *others)

    def _undo(self, name: str, other: Any) -> "Term":
        return self.tracer.apply(name, other, self)

    __add__, __radd__ = partialmethod(_do, "add"), partialmethod(_undo, "add")
    __sub__, __rsub__ = partialmethod(_do, "subtract"), partialmethod(_undo, "subtract")
    __mul__, __rmul__ = partialmethod(_do, "multiply"), partialmethod(_undo, "multiply")
    __truediv__, __rtruediv__ = partialmethod(_do, "divide"), partialmethod(_undo, "divide")
    __lt__, __gt__ = partialmethod(_do, "less"), partialmethod(_undo, "less")
    __le__, __ge__ = partialmethod(_do, "less_equal"), partialmethod(_undo, "less_equal")
    __eq__, __ne__ = partialmethod(_do, "equal"), partialmethod(_do, "not_equal")  # type: ignore[assignment]
    __rpow__, __abs__ = partialmethod(_undo, "power"), partialmethod(_do, "absolute")
    __neg__, __pos__ = partialmethod(_do, "negative"), partialmethod(_do, "multiply", 1.0)
    __hash__ = None  # type: ignore[assignment]

    def __pow__(self, power: Any) -> Any:
        return self * self if type(power) is int and power == 2 else self._do("power", power)

    def __bool__(self) -> bool:
        return self.tracer.decide(self)

    def __array_ufunc__(self, function: Any, how: str, *operands: Any, **options: Any) -> Any:
        name = function.__name__
        if how != "__call__" or options:
            raise NoFormula(name)
        return (
            _COMPOUND[name](*operands) if name in _COMPOUND else self.tracer.apply(name, *operands)
        )


def choice(test: Any, yes: Any, no: Any) -> Any:
    """``yes if test else no``, for terms and arrays too."""
    if isinstance(test, Term):
        return test.tracer.apply("where", test, yes, no)
    return np.where(test, yes, no) if np.ndim(test) else (yes if test else no)


def fused(a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, rounded to float32 once, as a processor's fused instruction does."""
    for each in a, b, c:
        if isinstance(each, Term):
            return each.tracer.apply("fused", a, b, c)
    return (np.multiply(a, b, dtype=np.float64) + np.float32(c)).astype(np.float32)


def redraw(draw: Any, counter: Any) -> Any:
    """A uniform draw that depends only on another, and on a whole number."""
    for each in draw, counter:
        if isinstance(each, Term):
            return each.tracer.apply("redraw", draw, counter)
    return float(randomness.redrawn(draw, counter)[0])


def _of_plain_numbers(function: Callable) -> Callable:
    def checked(value: Any, *others: Any) -> Any:
        if isinstance(value, Term):
            raise NoFormula(function.__name__)
        return function(value, *others)

    return checked


def _extreme(beats: Callable, *numbers: Any) -> Any:
    """As Python's own, which keeps the first of two that cannot be compared."""
    every = numbers[0] if len(numbers) == 1 else numbers
    return reduce(lambda best, other: choice(beats(other, best), other, best), every)


def _or_formula(plain: Callable, formula: Callable) -> Callable:
    def function(*numbers: Any) -> Any:
        return (formula if any(isinstance(each, Term) for each in numbers) else plain)(*numbers)

    return function


_COMPOUND: dict[str, Any] = {
    "minimum": lambda *numbers: _extreme(operator.lt, *numbers),
    "maximum": lambda *numbers: _extreme(operator.gt, *numbers),
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
}
_IN_NUMPY = {"atan": "arctan", "fabs": "absolute", "pow": "power"}
_OF_MATH = {
    name: _or_formula(getattr(math, name), getattr(np, _IN_NUMPY.get(name, name)))
    for name in {*OPERATIONS, *_COMPOUND, *_IN_NUMPY} & vars(math).keys()
}

#: By the identity of what they stand in for: functions that take terms as well as numbers.
STAND_INS: dict[int, Any] = {id(getattr(math, name)): each for name, each in _OF_MATH.items()} | {
    id(math): SimpleNamespace(**vars(math) | _OF_MATH),
    id(min): _COMPOUND["minimum"],
    id(max): _COMPOUND["maximum"],
    id(float): _or_formula(float, lambda x: x),
    **{id(ours): ours for ours in (choice, fused, redraw)},
    id(isinstance): _of_plain_numbers(isinstance),
    id(type): _of_plain_numbers(type),
}


class Tracer:
    """Makes the terms of one part. An operation on the same operands gives the same term."""

    def __init__(self) -> None:
        self._terms: dict[tuple, Term] = {}
        self._ways: list[bool] = []
        self._decided: dict[int, tuple[Term, bool]] = {}

    def unknown(self, name: str) -> Term:
        return self._terms.setdefault((name,), Term(self, name))

    def known(self, name: str, values: np.ndarray) -> Term:
        return self._terms.setdefault((name,), Term(self, name, known=values))

    def apply(self, name: str, *operands: Any) -> Term:
        if name not in OPERATIONS:
            raise NoFormula(name)
        operands = tuple(map(number, operands))
        key = name, *(id(each) if isinstance(each, Term) else each.hex() for each in operands)
        if key not in self._terms:
            values, known = [getattr(each, "known", each) for each in operands], None
            if all(each is not None for each in values):
                with np.errstate(all="ignore"):
                    known = np.asarray(OPERATIONS[name](*values), np.float64)
            self._terms[key] = Term(self, name, operands, known)
        return self._terms[key]

    def decide(self, test: Term) -> bool:
        if test.known is not None and (test.known.all() or not test.known.any()):
            return bool(test.known.any())
        if id(test) not in self._decided:
            if len(self._decided) == len(self._ways):
                self._ways.append(True)
            if len(self._ways) > _MOST_BRANCHES:
                raise NoFormula("a loop")
            self._decided[id(test)] = test, self._ways[len(self._decided)]
        return self._decided[id(test)][1]

    def results(self, call: Callable[[], list]) -> list[Term | float]:
        """The formula of each number that `call` returns, whichever way it goes."""
        calls = iter(range(_MOST_WAYS))

        def explore(ways: list[bool]) -> list[Term | float]:
            if next(calls, None) is None:
                raise NoFormula("too many branches")
            self._ways, self._decided = ways[:], {}
            found = [*map(number, call())]
            tests, taken = [test for test, _ in self._decided.values()], self._ways
            for depth in reversed(range(len(ways), len(taken))):
                other = explore([*taken[:depth], False])
                found = [self._either(tests[depth], *pair) for pair in zip(found, other)]
            return found

        return explore([])

    def _either(self, test: Term, yes: Term | float, no: Term | float) -> Term | float:
        same = yes is no or (isinstance(yes, float) and isinstance(no, float) and yes == no)
        return yes if same else self.apply("where", test, yes, no)


def number(value: Any) -> Any:
    if isinstance(value, Term):
        return value
    if isinstance(value, int | float | np.number | np.bool_) or np.shape(value) == ():
        return float(value)
    raise NoFormula("an array")
