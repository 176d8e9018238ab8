"""Exact proofs of the sign of a formula on an open interval.

Nothing here samples, and no step runs on a formula whose expansion would be large.
"""

from __future__ import annotations

from fractions import Fraction
from math import comb, prod
from typing import Any, NamedTuple

import sympy

from conicmi.expressions.facts import NONNEG, NONPOS, UNKNOWN, ZERO, negated, product_sign

X = sympy.Symbol("t", real=True)
_T = sympy.Dummy("s", positive=True)
_TERMS, _DEGREE = 600, 24


class Interval(NamedTuple):
    lower: Any = -sympy.oo
    upper: Any = sympy.oo

    def member(self) -> Any:
        """A number strictly inside."""
        if self.lower.is_finite:
            return (self.lower + self.upper) / 2 if self.upper.is_finite else self.lower + 1
        return self.upper - 1 if self.upper.is_finite else sympy.S.Zero


def exact(number: float) -> Any:
    """A short fraction that rounds to the number."""
    if abs(number) == float("inf"):
        return sympy.oo if number > 0 else -sympy.oo
    short = Fraction(number).limit_denominator(1000)
    return sympy.Rational(short if float(short) == number else Fraction(repr(float(number))))


def _terms(formula: Any) -> int:
    """A bound on the terms of the expansion, or a number above the limit."""
    counts = [_terms(arg) for arg in formula.args]
    if max(counts, default=0) > _TERMS:
        return _TERMS + 1
    if formula.is_Add or formula.is_Mul:
        return sum(counts) if formula.is_Add else prod(counts)
    if formula.is_Pow and formula.exp.is_Rational:
        whole = int(abs(formula.exp))
        return _TERMS + 1 if whole > _DEGREE else comb(counts[0] + whole - 1, whole)
    return 1


def is_small(formula: Any) -> bool:
    return _terms(formula) <= _TERMS and sympy.count_ops(formula) <= _TERMS


def is_wild(part: Any) -> bool:
    """Whether SymPy's polynomials would read a part as a huge power, as they do exp(0.123 t)."""
    if not (part.is_Pow or isinstance(part, sympy.exp)):
        return False
    exponent = part.as_base_exp()[1]
    return any(abs(number.p) > _DEGREE for number in exponent.atoms(sympy.Rational))


def _factors(formula: Any) -> list[tuple[Any, int]]:
    expanded = sympy.expand(formula)
    masks = {part: sympy.Dummy() for part in expanded.atoms(sympy.Pow, sympy.exp) if is_wild(part)}
    masked = expanded.xreplace(masks)
    if masked.is_Add and len(masked.args) <= 40 and len(masks) <= 6:
        masked = sympy.factor(masked)
    unmasks = {dummy: part for part, dummy in masks.items()}
    pairs = [
        part.args if part.is_Pow and part.exp.is_Integer else (part, 1)
        for part in sympy.Mul.make_args(masked)
    ]
    return [(base.xreplace(unmasks), int(power)) for base, power in pairs]


def vanishes(formula: Any) -> bool:
    """Whether a formula is shown to be zero wherever it is defined."""
    top = sympy.fraction(sympy.together(formula))[0]
    return is_small(top) and sympy.expand(top) == 0


def sign_on(formula: Any, interval: Interval, strict: bool = False, depth: int = 2) -> int:
    """The proved sign of a formula that is continuous on the interval; `strict` excludes zero."""
    if found := _evident(formula, interval, strict):
        return found
    parts = sympy.fraction(sympy.together(formula))
    if not all(map(is_small, parts)):
        return UNKNOWN
    result = NONNEG
    for part in parts:
        if found := _evident(part, interval, strict):
            result = product_sign(result, found)
            continue
        for factor, power in _factors(part):
            if strict or power % 2 or not factor.is_real:
                found = _factor_sign(factor, interval, strict, depth)
                result = product_sign(result, NONNEG if found and power % 2 == 0 else found)
    return result


def _by_assumptions(formula: Any, strict: bool) -> int:
    if strict:
        return NONNEG if formula.is_positive else NONPOS if formula.is_negative else UNKNOWN
    return NONNEG * bool(formula.is_nonnegative) | NONPOS * bool(formula.is_nonpositive)


def _evident(formula: Any, interval: Interval, strict: bool) -> int:
    """The sign by SymPy's rules, with the interval stated as a positive distance from an end."""
    if not is_small(formula):
        return UNKNOWN
    found = _by_assumptions(formula, strict)
    for end, side in ((interval.lower, 1), (interval.upper, -1)):
        if not found and end.is_finite:
            found = _by_assumptions(formula.xreplace({X: end + side * _T}), strict)
    return found


def _factor_sign(factor: Any, interval: Interval, strict: bool, depth: int) -> int:
    if found := _evident(factor, interval, strict):
        return found
    if (roots := roots_of(factor)) is not None:
        inner = [count for root, count in roots if interval.lower < root < interval.upper]
        if any(strict or count % 2 for count in inner):
            return UNKNOWN
        return _by_assumptions(factor.subs(X, interval.member()), True)
    if factor.is_Pow and sign_on(factor.base, interval, True, 0) == NONNEG:
        return NONNEG
    if depth == 0 or not factor.has(X):
        return UNKNOWN
    if interval.lower < 0 < interval.upper:
        halves = Interval(interval.lower, sympy.S.Zero), Interval(sympy.S.Zero, interval.upper)
        found = _by_assumptions(factor.subs(X, 0), strict)
        for half in halves:
            found = found and found & _factor_sign(factor, half, strict, depth)
        return found
    return _by_slope(factor, interval, strict, depth)


def _by_slope(factor: Any, interval: Interval, strict: bool, depth: int) -> int:
    """A function that moves away from zero, from its value at one end, keeps that side."""
    ends = [_value_at(factor, end) for end in interval]
    if not any(ends):
        return UNKNOWN
    slope = sign_on(factor.diff(X), interval, strict, depth - 1)
    return UNKNOWN if slope == ZERO else ends[0] & slope | ends[1] & negated(slope)


def _value_at(formula: Any, end: Any) -> int:
    """The sign at an end of the interval, if every part of the formula is finite there."""
    if not end.is_finite:
        return UNKNOWN
    values = [part.subs(X, end) for part in sympy.preorder_traversal(formula)]
    return _by_assumptions(values[0], False) if all(v.is_real for v in values) else UNKNOWN


def roots_of(formula: Any) -> list[tuple[Any, int]] | None:
    """The real roots of a small rational polynomial, with multiplicities; None for all else."""
    if formula.free_symbols != {X} or not formula.is_polynomial(X) or not is_small(formula):
        return None
    if any(map(is_wild, formula.atoms(sympy.Pow, sympy.exp))):
        return None
    polynomial = sympy.Poly(formula, X)
    rational = polynomial.domain.is_QQ or polynomial.domain.is_ZZ
    if not rational or not 0 < polynomial.degree() <= _DEGREE:
        return None
    return polynomial.real_roots(multiple=False)
