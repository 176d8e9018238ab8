"""From constraints to records."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from conicmi.compiler.lower.norm_bounds import as_cone, is_affine
from conicmi.compiler.lower.records import Block, RangedRows
from conicmi.compiler.lower.walk import INNER, Task, Walk
from conicmi.expressions import Constraint, Expression
from conicmi.expressions.atom import Atom
from conicmi.expressions.constraints import Equality, Inequality
from conicmi.expressions.facts import AFFINE, CONSTANT, CONVEX
from conicmi.operators.arrays import Array
from conicmi.operators.cones import NonnegativeCone, ZeroCone
from conicmi.operators.forms import Form

_NO_LIMIT = 1e19  # a row can stand for no limit by a number this large, and a cone cannot


class ConstraintWalk(Walk):
    """The part of lowering that turns constraints into bounded rows and blocks."""

    def _constraints(self, constraints: Iterable[Constraint]) -> Task:
        for constraint in constraints:
            parametric = any([arg._parametric for arg in constraint.args])  # noqa: C419
            records = self.volatile if parametric else self.fixed
            if isinstance(constraint, Equality | Inequality):
                record = yield from self._comparison(constraint)
            else:
                record = yield from self._membership(constraint)
            if isinstance(record, RangedRows):
                records.rows[id(constraint)] = record
            else:
                records.blocks[id(constraint)] = record

    def _comparison(self, constraint: Equality | Inequality) -> Task:
        (left, right), shape = constraint.args, constraint.shape
        equal = isinstance(constraint, Equality)
        if not (equal or (is_affine(left) and is_affine(right))):
            block = yield from self._norm_bound(constraint)
            if block and (np.abs(block.form.offset) < _NO_LIMIT).all():
                return block
        greater = Form.of((yield right, INNER)).broadcast(right.shape, shape)
        if not equal and right._curvature == CONSTANT and left.shape == shape and _is_norm(left):
            radii = greater.offset
            if ((radii >= 0) & (radii < np.inf)).all():
                return (yield from self._ball(constraint, left, radii))
        smaller = Form.of((yield left, INNER)).broadcast(left.shape, shape)
        if greater.columns.size == 0:
            form = smaller.shift(-greater.offset)
        else:
            form = Form.add([smaller, greater.scale(-1.0)])
        return RangedRows(constraint, form, 0.0 if equal else -np.inf, 0.0)

    def _norm_bound(self, constraint: Constraint) -> Task:
        left, right = constraint.args
        cone = self._once(
            (id(constraint), "bound"),
            left,
            lambda: as_cone(left, right),
            lambda made: (made.args, ()),
        )
        if cone is None:
            return None
        return replace((yield from self._membership(cone)), source=constraint, role="bound")

    def _ball(self, constraint: Constraint, norm: Any, radii: Array) -> Task:
        operand = self._once((id(norm), "operand"), norm, norm.operand, lambda e: ([e], ()))
        form, family = Form.of((yield operand, INNER)), norm.ball()
        if (ball := family(radii)).separable:
            limits = radii.repeat(family.width)
            return RangedRows(constraint, form, -limits, limits, ball)
        return Block(constraint, "ball", form, family, family.width, radii)

    def _membership(self, constraint: Any) -> Task:
        member = hasattr(constraint, "member")
        describe = constraint.member if member else constraint.conic
        described = self._once(
            (id(constraint), "cone"), constraint.args[0], describe, lambda d: ([d[0]], ())
        )
        form = Form.of((yield described[0], INNER))
        if member:
            return Block(constraint, "member", form, constraint.member()[1], described[1].width)
        _, cone, width = described
        if isinstance(cone, ZeroCone | NonnegativeCone):
            lower = 0.0 if isinstance(cone, ZeroCone) else -np.inf
            return RangedRows(constraint, form.scale(-1.0), lower, 0.0)
        return Block(constraint, "cone", form.scale(-1.0), cone, width)


def _is_norm(node: Expression) -> bool:
    affine = node._curvature == CONVEX and all(a._curvature & AFFINE == AFFINE for a in node.args)
    return affine and node.size > 0 and isinstance(node, Atom) and node.ball() is not None
