"""The size and the class of a problem as it was written."""

from __future__ import annotations

from dataclasses import dataclass

from conicmi.expressions import NonNeg, NonPos, Zero, degrees
from conicmi.expressions.constraints import Equality, Inequality
from conicmi.problems.base import BaseProblem

_EQUALITIES, _INEQUALITIES = (Equality, Zero), (Inequality, NonNeg, NonPos)


@dataclass(frozen=True)
class SizeMetrics:
    """Counts of scalars, under CVXPY's names. Cone constraints are in none of them.

    `max_data_dimension` is the longest axis of any constant or Parameter, and
    `max_big_small_squared` the greatest product of its longest axis and its shortest, squared.
    """

    num_scalar_variables: int
    num_scalar_data: int
    num_scalar_eq_constr: int
    num_scalar_leq_constr: int
    max_data_dimension: int
    max_big_small_squared: float

    @staticmethod
    def of(problem: BaseProblem) -> SizeMetrics:
        data = [*problem.constants(), *problem.parameters()]
        shapes = [leaf.shape or (1,) for leaf in data]
        return SizeMetrics(
            sum(variable.size for variable in problem.variables()),
            sum(leaf.size for leaf in data),
            sum(each.size for each in problem.constraints if isinstance(each, _EQUALITIES)),
            sum(each.size for each in problem.constraints if isinstance(each, _INEQUALITIES)),
            max(map(max, shapes), default=0),
            float(max((max(shape) * min(shape) ** 2 for shape in shapes), default=0)),
        )


def is_polyhedral(problem: BaseProblem) -> bool:
    """Whether all the constraints compare piecewise linear expressions."""
    constraints = problem.constraints
    sides = [arg for constraint in constraints for arg in constraint.args]
    return (
        all(isinstance(constraint, _EQUALITIES + _INEQUALITIES) for constraint in constraints)
        and not any(x.attributes["PSD"] or x.attributes["NSD"] for x in problem.variables())
        and bool(degrees.classes_of(sides) & degrees.PIECEWISE_LINEAR)
    )
