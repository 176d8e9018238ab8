"""The rule for nonlinear maps that the user vouches are convex or concave in a cone's order."""

from __future__ import annotations

from typing import Any

from conicmi.expressions.arithmetic import Add, Divide, Multiply, Negate
from conicmi.expressions.expression import Expression
from conicmi.expressions.facts import AFFINE, CONCAVE, CONVEX, DECREASING, INCREASING, negated
from conicmi.expressions.node import postorder
from conicmi.operators.base import Cone

_CLAIMS = {"convex": CONVEX, "concave": CONCAVE}


def cone_requirements(root: Expression, cone: Cone) -> list[tuple[Expression, int]]:
    """What must be affine for `root` to be concave in the order of the cone that it lies in.

    A vouched map may enter through sums, negations and scalar factors of known sign. One that
    enters in another way, or with the wrong sign, is itself asked to be affine.
    """
    if root.is_affine():
        return [(root, AFFINE)]
    carriers: set[int] = set()
    for node in postorder([root]):
        if _claim(node, cone) or any(id(arg) in carriers for arg in node.args):
            carriers.add(id(node))

    requirements: list[tuple[Expression, int]] = []
    pending: list[tuple[Any, int]] = [(root, CONCAVE)]
    seen = set()
    while pending:
        node, wanted = pending.pop()
        if (id(node), wanted) in seen:
            continue
        seen.add((id(node), wanted))
        if _claim(node, cone) == wanted and node.shape == root.shape:
            requirements += [(arg, AFFINE) for arg in node.args]
        elif id(node) in carriers and (terms := _signed_terms(node)):
            pending += [(arg, wanted if s & INCREASING else negated(wanted)) for arg, s in terms]
        else:
            requirements.append((node, AFFINE))
    return requirements


def _claim(node: Expression, cone: Cone) -> int:
    """What the user claims of a node in this cone's order. A claim for another cone is none."""
    vouched = getattr(node, "vouched_cone", cone)
    if vouched is not cone and not (type(vouched) is type(cone) and _same(vouched, cone)):
        return 0
    return _CLAIMS.get(getattr(node, "vouched_cone_convex", ""), 0)


def _same(first: Cone, second: Cone) -> bool:
    """Whether two cones of one class are equal, or have no settings that could differ."""
    return first == second or not (vars(first) or vars(second))


def _signed_terms(node: Expression) -> list[tuple[Expression, int]]:
    """The terms of a sum or a scalar multiple, each with the sign of its factor."""
    if type(node) is Add:
        return [(arg, INCREASING) for arg in node.args]
    if type(node) is Negate:
        return [(node.args[0], DECREASING)]
    for index in {Multiply: (0, 1), Divide: (1,)}.get(type(node), ()):
        factor = node.args[index]
        if factor.is_constant() and factor.size == 1 and factor._sign:
            return [(node.args[1 - index], factor._sign)]
    return []
