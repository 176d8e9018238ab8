"""Where a user's function is defined, and where a model lets its variables go."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from conicmi.atoms.data import current
from conicmi.atoms.user.claims import SIGNS, fact
from conicmi.expressions import Constant, Constraint, Expression, Variable
from conicmi.expressions.constraints import Inequality
from conicmi.expressions.facts import AFFINE, CONCAVE, CONVEX, NONNEG, NONPOS
from conicmi.expressions.traversal import evaluate, postorder
from conicmi.operators.arrays import Array

_FORMS = (
    'a pair (lower, upper), a word such as "positive", a list with one of those for each '
    "argument, or a function from the arguments to a list of constraints"
)


def stated_limits(x: Expression, constraints: Iterable[Constraint]) -> tuple[Array, Array]:
    """The bounds that constraints such as `x >= 0` or `x[0] <= 1` put on an expression."""
    lower, upper = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    for constraint in constraints:
        if isinstance(constraint, Inequality):
            smaller, larger = constraint.args
            sides = (larger, smaller, lower, np.maximum), (smaller, larger, upper, np.minimum)
            for side, limit, bound, tighter in sides:
                part = hasattr(side, "key") and side.args[0] is x
                if (side is x or part) and limit.is_constant() and side.shape == constraint.shape:
                    key = side.key if part else ...  # type: ignore[attr-defined]
                    bound[key] = tighter(bound[key], current(limit))
    return lower, upper


def known_limits(x: Expression, constraints: Iterable[Constraint] = ()) -> tuple[Array, Array]:
    """Bounds on an expression, from its sign, its attributes and simple constraints."""
    lower, upper = stated_limits(x, constraints)
    lower = np.maximum(lower, 0.0 if x._sign & NONNEG else -np.inf)
    upper = np.minimum(upper, 0.0 if x._sign & NONPOS else np.inf)
    if isinstance(x, Variable) and (limits := x.limits()) is not None:
        lower = np.maximum(lower, limits[0].reshape(x.shape))
        upper = np.minimum(upper, limits[1].reshape(x.shape))
    return lower, upper


def inside(guess: Array, lower: Array, upper: Array) -> Array:
    """The guess, with each entry that is not strictly within its bounds moved well inside."""
    with np.errstate(invalid="ignore"):
        half = (upper - lower) / 2
        above = lower + np.minimum(half, np.maximum(1.0, np.abs(lower) / 8))
        below = upper - np.minimum(half, np.maximum(1.0, np.abs(upper) / 8))
    return np.where(guess <= lower, above, np.where(guess >= upper, below, guess))


class Domain:
    """Bounds on each argument that varies, and any further constraints on them."""

    def __init__(self, given: Any, args: Sequence[Expression], name: str) -> None:
        self.given, self.name = given, name
        self.varying = [index for index, arg in enumerate(args) if not arg.is_constant()]
        self.stand_ins = [arg if arg.is_constant() else Variable(arg.shape) for arg in args]
        self.others: list[Constraint] = []
        if callable(given):
            self.bounds = self._from_constraints()
        else:
            each = isinstance(given, list | tuple) and any(
                isinstance(item, str | tuple) for item in given
            )
            if each and len(given) != len(args):
                raise ValueError(
                    f"{name} has {len(args)} arguments, but its domain lists {len(given)}."
                )
            self.bounds = {
                index: self._interval(given[index] if each else given, args[index].shape)
                for index in self.varying
            }
        if any(not (lower <= upper).all() for lower, upper in self.bounds.values()):
            raise ValueError(f"The domain of {name} is empty: a lower bound exceeds an upper one.")
        finite = any(np.isfinite(side).any() for pair in self.bounds.values() for side in pair)
        self.restricts = finite or bool(self.others)

    def _interval(self, given: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
        if given is None or isinstance(given, str):
            sign = fact(given, SIGNS, f"A word for the domain of {self.name}")
            given = (0.0 if sign == NONNEG else None, 0.0 if sign == NONPOS else None)
        try:
            lower, upper = given
            return (
                np.full(shape, -np.inf if lower is None else lower, dtype=float),
                np.full(shape, np.inf if upper is None else upper, dtype=float),
            )
        except (TypeError, ValueError):
            raise ValueError(
                f"The domain of {self.name} must be {_FORMS}. Bounds are numbers, None, or arrays "
                f"that fit the shape {shape}."
            ) from None

    def _called(self, args: Sequence[Expression]) -> list[Constraint]:
        made = self.given(*args)
        made = list(made) if isinstance(made, list | tuple) else [made]
        if not all(isinstance(constraint, Constraint) for constraint in made):
            raise TypeError(f"The domain of {self.name} must be {_FORMS}.")
        return made

    def _from_constraints(self) -> dict[int, tuple[Array, Array]]:
        own = {id(node) for node in postorder(self.stand_ins)}
        simple: list[Constraint] = []
        for constraint in self._called(self.stand_ins):
            for leaf in (*constraint.variables(), *constraint.parameters()):
                if id(leaf) not in own:
                    raise ValueError(
                        f"The domain of {self.name} uses {leaf}. Pass that as an argument."
                    )
            if not constraint.is_dcp():
                raise ValueError(f"The domain of {self.name} has a constraint that is not convex.")
            bound = isinstance(constraint, Inequality) and not constraint.parameters()
            sides = [side for side in constraint.args if not side.is_constant()]
            bound &= len(sides) == 1 and isinstance(sides[0], Variable)
            whole = bound and sides[0].shape == constraint.shape
            (simple if whole else self.others).append(constraint)
        return {index: stated_limits(self.stand_ins[index], simple) for index in self.varying}

    def _needed(self, index: int, sign: int) -> tuple[bool, bool]:
        """Whether the lower and the upper bounds say more than the argument's sign does."""
        lower, upper = self.bounds[index]
        return (
            bool((lower > (0.0 if sign & NONNEG else -np.inf)).any()),
            bool((upper < (0.0 if sign & NONPOS else np.inf)).any()),
        )

    def admits(self, index: int, curvature: int, sign: int) -> bool:
        """Whether it is a convex condition that such an argument lies in the domain."""
        if curvature & AFFINE == AFFINE or index not in self.bounds:
            return True
        below, above = self._needed(index, sign)
        wanted = AFFINE if self.others else CONCAVE * below | CONVEX * above
        return curvature & wanted == wanted

    def constraints(self, args: Sequence[Expression]) -> list[Constraint]:
        if self.others:
            return self._called(args)
        made = []
        for index, (lower, upper) in self.bounds.items():
            below, above = self._needed(index, args[index]._sign)
            made += [args[index] >= lower] if below else []
            made += [args[index] <= upper] if above else []
        return made

    def satisfies_others(self, values: Sequence[Array], slack: float = 0.0) -> bool:
        """Whether values of all the arguments meet the constraints that are not bounds."""
        known = {id(arg): value for arg, value in zip(self.stand_ins, values, strict=True)}
        for constraint in self.others:
            sides = [evaluate(side, cache=dict(known)) for side in constraint.args]
            if not all(np.isfinite(side).all() for side in sides if isinstance(side, np.ndarray)):
                return False
            if np.max(constraint.with_args([Constant(side) for side in sides]).violation()) > slack:
                return False
        return True


def guesses(shape: tuple[int, ...]) -> Iterator[Array]:
    """Points at which common functions are defined; as many for one shape as for another."""
    size = int(np.prod(shape))
    square = len(shape) >= 2 and shape[-1] == shape[-2]
    unit = np.broadcast_to(np.eye(shape[-1]), shape) if square else np.ones(shape)
    rising = np.arange(1.0, size + 1).reshape(shape) / max(size, 1)
    yield from (np.zeros(shape), unit.copy(), np.ones(shape), unit / (size + 1), -unit)
    yield from (unit / 2, 3 * unit, rising, rising.max(initial=0) + 1 - rising)
    yield from (factor * unit for factor in (-0.5, 30.0, -30.0, 1e3, 1e-3, 1e6, 1e-6))
