"""A SymPy formula as a smooth function."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from conicmi.atoms.symbolic.analysis import Facts, conditions_of, domain_of, facts_of
from conicmi.atoms.symbolic.signs import Interval, X, exact, is_small, is_wild, sign_on
from conicmi.atoms.user.claims import CURVATURES, SIGNS, SLOPES, fact, word_for
from conicmi.atoms.user.differentiable import SmoothFunction
from conicmi.atoms.user.domains import Domain
from conicmi.errors import DCPError
from conicmi.expressions import Variable
from conicmi.expressions.facts import AFFINE, UNKNOWN
from conicmi.operators.arrays import Array

_KINKED = (
    sympy.Abs, sympy.Max, sympy.Min, sympy.Piecewise, sympy.sign, sympy.Heaviside, sympy.floor,
    sympy.ceiling,
)  # fmt: skip


def _limit(formula: Any, end: Any, side: str) -> float:
    """A one-sided limit, or NaN if it is not readily found."""
    tame = is_small(formula) and not any(map(is_wild, formula.atoms(sympy.Pow, sympy.exp)))
    if not tame or formula.free_symbols - {X} or sympy.count_ops(formula) > 40:
        return np.nan
    try:
        return float(sympy.limit(formula, X, end, side))
    except (NotImplementedError, TypeError, ValueError, sympy.PoleError):
        return np.nan


class Numeric:
    """A formula as a function of arrays. It pickles as the formula."""

    def __init__(self, formula: Any, symbols: Sequence[Any], interval: Interval) -> None:
        self.formula, self.symbols, self.interval = formula, symbols, interval

    def __reduce__(self) -> tuple[Any, ...]:
        return Numeric, (self.formula, self.symbols, self.interval)

    @cached_property
    def _compiled(self) -> Any:
        rationals = self.formula.atoms(sympy.Rational)
        floats = {r: sympy.Float(r, 17) for r in rationals if max(abs(r.p), r.q) > 2**53}
        return sympy.lambdify(self.symbols, self.formula.xreplace(floats), ["scipy", "numpy"])

    @cached_property
    def _ends(self) -> list[tuple[float, float]]:
        ends = zip(self.interval, "+-", strict=True)
        return [(float(e), _limit(self.formula, e, side)) for e, side in ends if e.is_finite]

    def __call__(self, *values: Array) -> Array:
        result = self._compiled(*values) + np.zeros(np.broadcast(*values).shape)
        undefined = np.isnan(result)
        if undefined.any():  # as t·log(t) is at 0
            for end, limit in self._ends:
                result = np.where(undefined & (values[0] == end), limit, result)
        return result


class Formula(SmoothFunction):
    """An elementwise function of its first argument. Any others are constants."""

    def __init__(
        self,
        formula: Any,
        constants: Sequence[Any],
        interval: Interval,
        facts: Facts,
        name: str,
        proved: bool = True,
    ) -> None:
        symbols, first = (X, *constants), formula.diff(X)
        self.first, self.interval, self.proved = first, interval, proved
        self.second = Numeric(first.diff(X), symbols, interval)
        super().__init__(
            Numeric(formula, symbols, interval),
            word_for(facts.curvature, CURVATURES) or "convex",
            gradient=Numeric(first, symbols, interval),
            hessian=self._bend,
            domain=(float(interval.lower), float(interval.upper)),
            name=name,
            sign=word_for(facts.sign, SIGNS),
            monotonicity=word_for(facts.slope, SLOPES),
            elementwise=True,
        )

    def _bend(self, *values: Array) -> Array:
        return self.second(*values[:-1]) * values[-1]

    @cached_property
    def _far_slopes(self) -> tuple[float, float]:
        left, right = (
            np.nan if end.is_finite or not self.proved else _limit(self.first, end, side)
            for end, side in zip(self.interval, "+-", strict=True)
        )
        return left, right

    def far_slopes(self) -> tuple[float, float]:
        return self._far_slopes


def function_from(
    formula: Any, symbol: Any, curvature: str | None, domain: Any, name: str | None
) -> Formula:
    """The work of `from_sympy`."""
    if not isinstance(formula, sympy.Expr):
        raise TypeError(f"from_sympy needs a SymPy expression, not a {type(formula).__name__}.")
    if symbol is None and len(formula.free_symbols) == 1:
        (symbol,) = formula.free_symbols
    if not isinstance(symbol, sympy.Symbol) or formula.free_symbols - {symbol}:
        raise ValueError(
            f"from_sympy takes a formula in one symbol, and that symbol; {formula} has "
            f"{sorted(map(str, formula.free_symbols))}. Substitute numbers for the others."
        )
    if formula.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise ValueError(f"{formula} is not real and finite.")
    if formula.atoms(sympy.core.function.AppliedUndef):
        raise ValueError(f"{formula} holds a function that has no definition.")
    floats = {number: exact(float(number)) for number in formula.atoms(sympy.Float)}
    own = formula.xreplace({**floats, symbol: X})
    if own.has(*_KINKED):
        raise ValueError(
            f"{formula} is not known to be differentiable. Build it from atoms such as abs and "
            "maximum, or use smooth or proximable."
        )
    name = name or f"[{symbol} ↦ {formula}]"
    if callable(domain):
        raise TypeError("The domain of a formula is a pair (lower, upper), or a word.")
    lower, upper = map(float, Domain(domain, [Variable()], name).bounds[0])
    lower = max(lower, 0.0) if symbol.is_nonnegative else lower
    upper = min(upper, 0.0) if symbol.is_nonpositive else upper
    if not lower < upper:
        raise ValueError(f"The domain of {formula} has no interior.")
    given = Interval(exact(lower), exact(upper))

    claim = fact(curvature, CURVATURES, "curvature")
    conditions, complete = conditions_of(own)
    interval = domain_of(conditions, given)
    facts = facts_of(own, interval) if interval and complete else Facts(UNKNOWN, UNKNOWN, UNKNOWN)
    if interval and facts.curvature:
        if facts.curvature & claim != claim:
            actual = word_for(facts.curvature, CURVATURES)
            raise DCPError(f"{formula} is {actual}, not {curvature}.")
        return Formula(own, (), interval, facts, name)
    if not claim:
        gap = "is convex or concave" if interval else "is smooth on one interval"
        raise DCPError(
            f"SymPy cannot prove that {formula} {gap}. Narrow its domain with domain= or a symbol "
            'with positive=True, or vouch for it with curvature="convex" or "concave".'
        )
    return Formula(own, (), interval or given, Facts(claim, UNKNOWN, UNKNOWN), name, proved=False)


def coefficient(formula: Any, constants: Sequence[Any]) -> Formula:
    """A formula in the constants alone, as a function whose first argument is ignored."""
    sign = sign_on(formula, Interval())
    return Formula(formula, constants, Interval(), Facts(AFFINE, UNKNOWN, sign), f"[{formula}]")
