"""The compiled sparse factor of symmetric matrices. Without it, `sparse.py` has the libraries'."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from conicmi.linalg.factors.base import SCATTER, Cost, Factor
from conicmi.linalg.factors.sparse import border
from conicmi.linalg.graph import Graph, Values
from conicmi.linalg.products import DENSE_FLOP
from conicmi.linalg.threads import LONG_CALL, released
from conicmi.operators.arrays import Array

try:
    from conicmi.linalg.factors import front_loops, front_tree, minimum_degree
except ImportError:
    COMPILED = False
else:
    COMPILED = True

# What merging fronts weighs, over a factor and its solves: a front, a stored entry, an operation
# and a scattered entry. One merger at a time overshoots, so the two gains count half.
_PRICES = 1.2e-8, 3e-9, 1.2 * DENSE_FLOP, SCATTER / 2
_SLOW_ORDERING = 3e-3  # seconds of ordering that are worth saving by a border
_VISITS, _FREE_VISITS = 40, 1e7  # for each entry and in all: an ordering with more meets much fill


def fronts_cost(order: float, entries: float, squares: float, scattered: float = 0.0) -> Cost:
    """For a factor L with that many entries and that sum of squared column counts."""
    seconds = 2e-8 * order + 2e-9 * entries + 1.2 * DENSE_FLOP * squares + SCATTER * scattered
    solve = 2e-6 + 8e-9 * order + 6e-10 * entries
    return Cost(5e-6 + seconds, 100.0 * order + 12.0 * entries, solve)


class Fronts(Factor):
    """LDLᵀ without pivoting: BLAS on the dense parts of L, and loops on the rest."""

    route = "fronts"

    def __init__(self, graph: Graph, tree: front_tree.Tree) -> None:
        self.signs, self.tree = graph.signs, tree
        width, below = np.subtract(tree.firsts[1:], tree.firsts[:-1], dtype=float), 1.0 * tree.below
        entries, squares = (
            width @ (below + width / 2),
            width @ (below * (below + width) + width**2 / 3),
        )
        self.cost = fronts_cost(
            graph.order, float(entries), float(squares), float(below @ below) / 2
        )

    @classmethod
    def of(cls, graph: Graph, patient: bool) -> Fronts | None:
        """Analyse a pattern. Unless `patient`, give up on one whose ordering takes long."""
        ends = (np.ascontiguousarray(end, dtype=np.intp) for end in (graph.high, graph.low))
        starts, neighbours, _ = lists = front_tree.adjacency(graph.order, *ends)
        last = graph.degrees > border(graph, _SLOW_ORDERING) * graph.order**0.5
        visits = np.inf if patient else _FREE_VISITS + _VISITS * graph.entries
        groups = minimum_degree.pivot_groups(starts, neighbours, last.view(np.uint8), visits)
        return None if groups is None else cls(graph, front_tree.Tree(lists, *groups, _PRICES))

    @cached_property
    def _ldl(self) -> front_loops.Ldl:
        return front_loops.Ldl(self.tree, self.signs.astype(float))

    def update(self, values: Values) -> None:
        if self.cost.seconds < LONG_CALL:
            regular = self._ldl.factor(values.diagonal, values.edges)
        else:
            with released(self.cost.seconds):
                regular = self._ldl.factor(values.diagonal, values.edges)
        if not regular:
            raise np.linalg.LinAlgError("the system is singular or not finite")

    def solve(self, rhs: Array, transposed: bool) -> Array:
        return self._ldl.solve(rhs)
