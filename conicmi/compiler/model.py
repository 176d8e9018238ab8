"""What a problem class hands to the compiler."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from conicmi.expressions import Constraint, Expression, Parameter, Variable
from conicmi.expressions.traversal import postorder


@dataclass
class Model:
    """Costs to minimize, an operator and constraints, whose curvature has been checked.

    A program has one cost. A saddle problem has one too, which player 1 maximizes. A game has
    one for each player, with `curvatures` in that player's variables. A variational inequality
    has operator blocks, and its regularizer as the cost.
    """

    kind: Literal["program", "saddle", "game", "inequality"]
    costs: Sequence[Expression]
    constraints: Sequence[Constraint]
    operator: Sequence[tuple[Variable, Expression]] = ()
    owners: Mapping[Variable, int] = field(default_factory=dict)
    curvatures: Sequence[Mapping[int, int]] = ()

    def __post_init__(self) -> None:
        roots = [*self.costs, *(part for block in self.operator for part in block), *self.owners]
        roots += [arg for constraint in self.constraints for arg in constraint.args]
        self.nodes = postorder(roots)
        self.uses = Counter(map(id, [arg for node in self.nodes for arg in node.args] + roots))
        leaves = [node for node in self.nodes if not node.args]
        self.variables = [leaf for leaf in leaves if isinstance(leaf, Variable)]
        in_bounds = [p for v in self.variables for side in v._bounds for p in side.parameters()]
        parameters = [leaf for leaf in leaves if isinstance(leaf, Parameter)] + in_bounds
        self.parameters = list(dict.fromkeys(parameters))
