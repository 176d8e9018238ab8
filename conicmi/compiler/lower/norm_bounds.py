"""An inequality with one Euclidean norm in it, as the cone that it describes.

An epigraph would add an unknown and a row to each cone, which tie the cones' own small blocks of
a Newton system to the rest.
"""

from __future__ import annotations

from conicmi.atoms.affine.shaping import BroadcastTo
from conicmi.atoms.vector.norms import Norm2
from conicmi.compiler.lower.stand_ins import Lifted, lift
from conicmi.expressions import Constraint, Expression
from conicmi.expressions.arithmetic import Add, Multiply, Negate
from conicmi.expressions.facts import AFFINE, CONSTANT


def is_affine(node: Expression) -> bool:
    """Whether it is so in itself, and not only as a stand-in."""
    return node._curvature & AFFINE == AFFINE and not isinstance(node, Lifted)


def norm_term(node: Expression) -> tuple[list[Expression], Norm2, list[Expression]] | None:
    """Constant factors, a norm, and the affine terms that their product is added to."""
    factors: list[Expression] = []
    others: list[Expression] = []
    while type(node) is not Norm2:
        curved = [arg for arg in node.args if not is_affine(arg)]
        rest = [arg for arg in node.args if is_affine(arg)]
        if len(curved) != 1 or curved[0].shape != node.shape:
            return None
        if type(node) is Add and not factors:
            others += rest
        elif type(node) is Multiply and rest[0]._curvature == CONSTANT:
            factors += rest
        elif not isinstance(node, Lifted):
            return None
        node = curved[0]
    return (factors, node, others) if node.width > 1 and node.size else None


def as_cone(left: Expression, right: Expression, shape: tuple[int, ...]) -> Constraint | None:
    """The cones for `left <= right`. The multipliers of their first entries are its dual."""
    if left.shape != shape or not is_affine(right) or (found := norm_term(left)) is None:
        return None
    factors, norm, others = found
    head = Add(right, *map(Negate, others)) if others else right
    if head._curvature == CONSTANT:
        return None
    tail = lift(norm).args[0]
    for factor in factors:
        tail = Multiply(norm.spread(BroadcastTo(factor, shape)), tail)
    return norm.epigraph(head if head.shape == shape else BroadcastTo(head, shape), [tail])[0]
