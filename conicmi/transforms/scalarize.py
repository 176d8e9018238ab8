"""One objective made of several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from conicmi.atoms import affine, elementwise, vector
from conicmi.expressions import Constant, Expression, Maximize, Minimize, Objective
from conicmi.transforms.indicator import indicator


def _weighted(objectives: Sequence[Objective], weights: Any) -> list[Objective]:
    if len(weights) != len(objectives) or not len(objectives):
        raise ValueError(f"There are {len(objectives)} objectives and {len(weights)} weights.")
    return [objective * weight for objective, weight in zip(objectives, weights, strict=True)]


def _values(objectives: Sequence[Objective], weights: Any) -> Expression:
    return affine.hstack([affine.sum(each.expr) for each in _weighted(objectives, weights)])


def weighted_sum(objectives: Sequence[Objective], weights: Any) -> Objective:
    """The sum of the weighted objectives. A negative weight reverses a direction."""
    first, *rest = _weighted(objectives, weights)
    return sum(rest, first)


def max(objectives: Sequence[Objective], weights: Any) -> Objective:
    """Minimize the greatest of the weighted objectives."""
    return Minimize(vector.max(_values(objectives, weights)))


def log_sum_exp(objectives: Sequence[Objective], weights: Any, gamma: float = 1.0) -> Objective:
    """Minimize a smooth maximum of the weighted objectives, which is sharper as gamma grows."""
    return Minimize(vector.log_sum_exp(gamma * _values(objectives, weights)) / gamma)


def targets_and_priorities(
    objectives: Sequence[Objective],
    priorities: Any,
    targets: Any,
    limits: Any = None,
    off_target: float = 1e-5,
) -> Objective:
    """Weigh each objective by its priority until it meets its target, and by `off_target` beyond.

    No objective may be worse than its limit. A negative priority reverses a direction.
    """
    limits = [None] * len(objectives) if limits is None else limits
    if not len(objectives) == len(priorities) == len(targets) == len(limits):
        raise ValueError("Each objective needs one priority, one target and, if any, one limit.")
    total: Expression = Constant(0.0)
    for objective, priority, target, limit in zip(
        objectives, priorities, targets, limits, strict=True
    ):
        sense, turn = -1 if isinstance(objective, Maximize) else 1, -1 if priority < 0 else 1
        miss = elementwise.pos(sense * (objective.expr - target))
        term = (abs(priority) - off_target) * miss + off_target * sense * objective.expr
        if limit is not None:
            term = term + indicator([sense * (objective.expr - limit) <= 0])
        total = total + sense * turn * term
    if not total.is_dcp():
        raise ValueError(
            "The objectives pull in both directions. Negate the priorities of one kind."
        )
    return Minimize(total) if total.is_convex() else Maximize(total)
