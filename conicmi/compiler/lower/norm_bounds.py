"""An inequality with one Euclidean norm in it, as the cone that it describes.

An epigraph would add an unknown and a row to each cone, which tie the cones' own small blocks of
a Newton system to the rest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conicmi.atoms.affine.shaping import BroadcastTo
from conicmi.atoms.vector.norms import Norm2
from conicmi.compiler.lower.stand_ins import Lifted, lift
from conicmi.expressions import Constant, Constraint, Expression
from conicmi.expressions.arithmetic import Add, Divide, Multiply, Negate
from conicmi.expressions.facts import CONSTANT, CONVEX


class NormTerm(NamedTuple):
    """A convex sum of affine terms and a multiple of a norm. `path` leads down to the norm."""

    path: list[tuple[Add | Negate | Multiply | Divide, int]]
    norm: Norm2

    def rest(self) -> Expression:
        """The sum without the norm."""
        rest: Expression = Constant(np.zeros(self.norm.shape))
        for node, index in reversed(self.path):
            rest = node.with_args([*node.args[:index], rest, *node.args[index + 1 :]])
        return rest

    def argument(self) -> Expression:
        """That of the norm, with the factors moved inside, where their signs do not matter."""
        inside = lift(self.norm).args[0]
        for node, index in self.path:
            if isinstance(node, Multiply | Divide):
                factor = BroadcastTo(node.args[1 - index], node.shape)
                inside = type(node)(inside, self.norm.spread(factor))
        return inside


def is_affine(node: Expression) -> bool:
    """Whether it is so in itself, and not only as a stand-in."""
    return node.is_affine() and not isinstance(node, Lifted)


def norm_term(node: Expression) -> NormTerm | None:
    """The expression as such a sum, if it is one with a norm for each entry."""
    if node._curvature != CONVEX:
        return None
    path = []
    while type(node) is not Norm2:
        if not isinstance(node, Add | Negate | Multiply | Divide):
            return None
        curved = [k for k, arg in enumerate(node.args) if not is_affine(arg)]
        if len(curved) != 1 or node.args[curved[0]].shape != node.shape:
            return None
        varying = [k for k, arg in enumerate(node.args) if arg._curvature != CONSTANT]
        if not isinstance(node, Add) and varying != ([0] if isinstance(node, Divide) else curved):
            return None
        path.append((node, curved[0]))
        node = node.args[curved[0]]
    return NormTerm(path, node) if node.width > 1 and node.size else None


def as_cone(left: Expression, right: Expression) -> Constraint | None:
    """The cones for `left <= right`. The multipliers of their first entries are its dual."""
    left = left.args[0] if isinstance(left, Lifted) else left
    if type(left) is Norm2 and is_affine(right) and left.shape == right.shape:
        term, head = norm_term(left), right  # the usual case, which loops repeat many times
    elif term := norm_term(Add(left, Negate(right))):
        head = Negate(term.rest())
    if term is None or head._curvature == CONSTANT:
        return None
    return term.norm.epigraph(head, [term.argument()])[0]
