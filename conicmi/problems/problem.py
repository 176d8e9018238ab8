"""Convex programs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from conicmi.compiler.model import Model
from conicmi.errors import NotOfferedError
from conicmi.expressions import Constraint, Expression, Maximize, Minimize, Objective
from conicmi.expressions.facts import CONCAVE, CONVEX
from conicmi.expressions.node import Node
from conicmi.expressions.printing import brief
from conicmi.problems.base import BaseProblem, infinity
from conicmi.problems.checks import as_constraints, with_curvature
from conicmi.problems.metrics import SizeMetrics, is_polyhedral


def as_objective(objective: Any) -> Objective:
    if not isinstance(objective, Objective):
        shown = brief(objective) if isinstance(objective, Expression) else repr(objective)
        raise TypeError(f"The objective must be Minimize(...) or Maximize(...), not {shown}.")
    return objective


@dataclass(frozen=True)
class Snapshot:
    """A problem's results, under the names of CVXPY's `Solution`."""

    status: str
    opt_val: float | None
    primal_vars: dict[int, Any]
    dual_vars: dict[int, Any]


class Problem(BaseProblem):
    """Minimize a convex function, or maximize a concave one, subject to convex constraints.

    Without an objective, the problem is to find a feasible point.
    """

    def __init__(
        self, objective: Objective | None = None, constraints: Iterable[Constraint] | None = None
    ) -> None:
        self._objective = Minimize(0) if objective is None else as_objective(objective)
        self._constraints = as_constraints(constraints)
        self._sign = -1.0 if isinstance(objective, Maximize) else 1.0

    @property
    def objective(self) -> Objective:
        """The `Minimize` or `Maximize`."""
        return self._objective

    def _model(self, constraints: Sequence[Constraint]) -> Model:
        role = f"The objective to {self._objective.NAME}"
        cost = with_curvature(self._objective.expr, CONVEX if self._sign > 0 else CONCAVE, role)
        return Model("program", [cost if self._sign > 0 else -cost], constraints)

    def _parts(self) -> Sequence[Node]:
        return [self._objective]

    def _heading(self, show: Callable[[Node], str]) -> list[tuple[str, str]]:
        return [(self._objective.NAME, show(self._objective.expr))]

    def _objective_value(self) -> float | None:
        value = self._objective.value
        if value is not None and math.isnan(value) and self._compiled is not None:
            # A proved rewrite, such as x·log(x) at 0, may be defined where the formula is not.
            value = self._sign * self._compiled.model.costs[0].value.sum()
        return None if value is None else float(value)

    def _value_without_solution(self, status: str, involved: Sequence[Any]) -> float:
        return infinity(status, self._sign)

    def is_mixed_integer(self) -> bool:
        """False: such variables cannot be made."""
        return False

    def is_dgp(self, dpp: bool = False) -> bool:
        """False: geometric programs are not offered."""
        return False

    def is_lp(self) -> bool:
        """Whether the problem is convex, with a piecewise linear objective and constraints."""
        return self._objective.expr.is_pwl() and self.is_qp()

    def is_qp(self) -> bool:
        """The same, with an objective that may also hold quadratic atoms."""
        return self._objective.expr.is_qpwa() and is_polyhedral(self) and self.is_dcp()

    @property
    def size_metrics(self) -> SizeMetrics:
        """Counts of the variables, the data and the constraints, as they were written."""
        return SizeMetrics.of(self)

    @property
    def compilation_time(self) -> float | None:
        """The seconds that the last solve spent before its first iteration."""
        return self.solver_stats.setup_time if self.solver_stats else None

    @property
    def solution(self) -> Snapshot | None:
        """The status, the value, and the primal and dual values by `id`. None before a solve."""
        if self.status is None:
            return None
        primal = {x.id: x.value for x in self.variables() if x.value is not None}
        dual = {c.id: c.dual_value for c in self._constraints if c.dual_value is not None}
        return Snapshot(self.status, self.value, primal, dual)

    def format_labeled(self) -> str:
        """The problem, with labels in place of the parts that have one."""
        lines = self._lines(lambda node: node.format_labeled())
        return "\n".join(f"{phrase:<10} {formula}".rstrip() for phrase, formula in lines)

    def atoms(self) -> list[type]:
        """The classes of the atoms, each once."""
        parts = [self._objective, *self._constraints]
        return list(dict.fromkeys(kind for part in parts for kind in part.atoms()))

    def copy(self) -> Problem:
        """An unsolved problem with the same objective and constraints."""
        return Problem(self._objective, self._constraints)

    def get_problem_data(self, *args: Any, **options: Any) -> NoReturn:
        """Not offered: no cone program is built."""
        raise NotOfferedError(
            "get_problem_data is not offered, because conicmi builds no cone program. "
            "explain() shows the compiled form, and compile() returns it."
        )

    def __neg__(self) -> Problem:
        return Problem(-self._objective, self._constraints)

    def __add__(self, other: Any) -> Problem:
        if isinstance(other, int) and other == 0:
            return self
        if not isinstance(other, Problem):
            return NotImplemented
        constraints = dict.fromkeys(self._constraints + other._constraints)
        return Problem(self._objective + other._objective, constraints)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Problem:
        return self + -other

    def __rsub__(self, other: Any) -> Problem:
        return -self + other

    def __mul__(self, factor: float) -> Problem:
        return Problem(self._objective * factor, self._constraints)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Problem:
        return self * (1 / divisor)
