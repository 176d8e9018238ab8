"""Block elimination: some nodes go first, and another factor takes their Schur complement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicmi.linalg.factors.base import Cost, Factor
from conicmi.linalg.factors.dense import Dense
from conicmi.linalg.grams import Densifier, dense_gram, row_pairs, sparse_gram
from conicmi.linalg.graph import Graph, Summation, Values
from conicmi.linalg.matrix import Matrix
from conicmi.linalg.panel import Panel
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.sparse import refilled
from conicmi.operators.stacked import as_entries

# A diagonal is raised by a few roundings, so that a dependent row cannot cancel it to nothing.
MARGIN = 1 + 2.0**-49
LISTED_PAIRS = 1e7  # the most products of constant couplings that are kept: 160 MB
_HABIT = 3  # updates with the same couplings, after which many more are likely


def subgraph(graph: Graph, chosen: Array) -> tuple[Graph, Array]:
    """The sparse edges among the chosen nodes, and their places in `Values.edges`."""
    rank, edges = np.cumsum(chosen) - 1, np.flatnonzero(chosen[graph.high] & chosen[graph.low])
    high, low = rank[graph.high[edges]], rank[graph.low[edges]]
    part = Graph(graph.symmetric, graph.signs[chosen], graph.weak[chosen], high, low)
    return part, graph.directed(edges)[2]


class _Elimination(Factor):
    """Splits the nodes into inner ones, which are eliminated, and outer ones."""

    rest: Factor  # of the Schur complement
    down: Matrix  # K[inner, outer]
    up: Matrix  # K[outer, inner]ᵀ
    inverses: Array  # of the inner diagonal

    def __init__(self, graph: Graph, inner: Array) -> None:
        self.graph, self.is_inner = graph, inner
        self.inner, self.outer = (as_entries(np.flatnonzero(part)) for part in (inner, ~inner))
        self.rank = rank = np.where(inner, np.cumsum(inner), np.cumsum(~inner)) - 1
        self.remainder, self.kept = subgraph(graph, ~inner)
        edges = np.flatnonzero(inner[graph.high] != inner[graph.low])
        high, low = graph.high[edges], graph.low[edges]
        below = inner[high]
        rows, columns = rank[np.where(below, high, low)], rank[np.where(below, low, high)]
        shape = (graph.order - self.remainder.order, self.remainder.order)
        coupling = sp.csr_array((np.arange(edges.size), (rows, columns)), shape=shape)
        edges, below = edges[coupling.data], below[coupling.data]
        count = 0 if graph.symmetric else graph.high.size
        self.sources = edges + count * ~below, edges + count * below
        self.pattern = refilled(coupling, np.ones(edges.size))
        self.edges: Array | None = None  # those that the couplings were last filled from

    def _couplings(self, edges: Array, build: Callable[[Array], Matrix]) -> tuple[Matrix, Matrix]:
        down = build(edges[self.sources[0]])
        return down, down if self.graph.symmetric else build(edges[self.sources[1]])

    def _invert(self, values: Values) -> None:
        pivots = values.diagonal[self.inner]
        if not pivots.all():
            raise np.linalg.LinAlgError("a pivot vanished")
        self.inverses = 1 / pivots

    def _divide(self, rhs: Array, transposed: bool) -> Array:
        return self.inverses * rhs

    def solve(self, rhs: Array, transposed: bool) -> Array:
        down, up = (self.up, self.down) if transposed else (self.down, self.up)
        result, own = np.empty(rhs.size), rhs[self.inner]
        reduced = rhs[self.outer] - up.pull(self._divide(own, transposed))
        result[self.outer] = outer = self.rest.solve(reduced, transposed)
        result[self.inner] = self._divide(own - down @ outer, transposed)
        return result


class Peeled(_Elimination):
    """Eliminates nodes with few edges and no panels, no two of them adjacent.

    `remainder` is the pattern of what they leave, and `finish` takes a factor of that.
    """

    def __init__(self, graph: Graph, inner: Array) -> None:
        super().__init__(graph, inner)
        pattern, remainder = self.pattern, self.remainder
        self.first, self.second, starts = row_pairs(pattern, half=graph.symmetric)
        rows, columns, _ = remainder.directed(np.arange(remainder.high.size))
        rows = np.concatenate([pattern.indices[self.first], rows])
        columns = np.concatenate([pattern.indices[self.second], columns])
        total = Summation(remainder.order, rows, columns, graph.symmetric)
        # The update is linear in the inverse pivots: a sparse matrix of products of couplings.
        slots, self.kept_slots = np.split(total.slots, [self.first.size])
        parts = (np.ones(slots.size), slots, starts)
        self.pairs = sp.csc_array(parts, shape=(total.size, pattern.shape[0]))
        weak = remainder.weak.copy()
        weak[pattern.indices] = False
        spans = [(self.rank[down], self.rank[across]) for down, across in graph.spans]
        self.remainder = replace(remainder, weak=weak, high=total.high, low=total.low, spans=spans)

    def finish(self, rest: Factor) -> Peeled:
        pairs, order = self.first.size, self.graph.order
        solve = 2e-5 + 5e-9 * order + 2e-9 * self.pattern.data.size
        own = Cost(3e-5 + 4e-9 * order + 3e-9 * pairs, 40.0 * (pairs + order), solve)
        self.rest, self.route, self.cost = rest, f"peeled, {rest.route}", rest.cost.plus(own)
        return self

    def update(self, values: Values) -> None:
        if values.edges is not self.edges:
            self.edges, pattern = values.edges, self.pattern
            self.down, self.up = self._couplings(self.edges, lambda v: Matrix(refilled(pattern, v)))
            self.pairs.data = -self.up.sparse.data[self.first] * self.down.sparse.data[self.second]
            self.kept_values = self.edges[self.kept]
        self._invert(values)
        total, order = self.pairs @ self.inverses, self.remainder.order
        total[self.kept_slots] += self.kept_values
        panels = [
            panel._replace(rows=rows, columns=columns)
            for panel, (rows, columns) in zip(values.panels, self.remainder.spans, strict=True)
        ]
        diagonal = total[:order] + MARGIN * values.diagonal[self.outer]
        self.rest.update(Values(diagonal, total[order:], panels))


class Condensed(_Elimination):
    """Eliminates nodes that share no edge or panel, and factors the others as a dense matrix."""

    route = "condensed, dense"
    rest: Dense

    def __init__(self, graph: Graph, inner: Array, cost: Cost) -> None:
        super().__init__(graph, inner)
        self.cost, self.rest = cost, Dense(self.remainder)
        self.densify = Densifier(self.pattern)
        # For each kind of block, the panels that reach into it and their rows and columns there.
        self.cuts: dict[tuple[bool, bool], list[tuple[int, Array, Array]]] = {}
        for kind in ((True, False), (False, True), (False, False)):
            found = [
                (k, np.flatnonzero(inner[down] == kind[0]), np.flatnonzero(inner[side] == kind[1]))
                for k, (down, side) in enumerate(graph.spans)
            ]
            self.cuts[kind] = [cut for cut in found if cut[1].size and cut[2].size]

    def _cut(self, values: Values, kind: tuple[bool, bool]) -> list[Panel]:
        parts = (values.panels[k].taken(i).T.taken(j).T for k, i, j in self.cuts[kind])
        return [p._replace(rows=self.rank[p.rows], columns=self.rank[p.columns]) for p in parts]

    def _split(self, values: Values) -> Values:
        """Set the couplings, and return the outer nodes' own block."""
        if values.edges is not self.edges:
            self.edges, self.sparse = values.edges, self._couplings(values.edges, self.densify)
            self.pairs: Sparse | None = None
            self.repeats = 0
        down, up = self.sparse
        self.down = self.up = Matrix(down.sparse, down.panels + self._cut(values, (True, False)))
        if not self.graph.symmetric:
            panels = [panel.T for panel in self._cut(values, (False, True))]
            self.up = Matrix(up.sparse, up.panels + panels)
        diagonal = MARGIN * values.diagonal[self.outer]
        return Values(diagonal, values.edges[self.kept], self._cut(values, (False, False)))

    def update(self, values: Values) -> None:
        own = self._split(values)
        self.rest.update(own._replace(panels=[*own.panels, *self._complement(values)]))

    def _complement(self, values: Values) -> list[Panel]:
        self._invert(values)
        weights, order = -self.inverses, self.remainder.order
        panels = [panel.make() for panel in dense_gram(self.up, weights, self.down)]
        self.repeats += 1
        if self.repeats == _HABIT:
            self.pairs = _products(self.sparse[1].sparse, self.sparse[0].sparse)
        if self.pairs is not None:
            panels.append(Panel.whole((self.pairs @ weights).reshape(order, order)))
        elif (sparse := sparse_gram(self.sparse[1], weights, self.sparse[0])) is not None:
            panels.append(Panel.whole(sparse.toarray()))
        return panels


def _products(left: Sparse, right: Sparse) -> Sparse | None:
    """The map from weights to the flat leftᵀ · diag(weights) · right, unless it is too large."""
    (height, order), lengths = left.shape, np.diff(left.indptr).astype(float)
    if not 0 < lengths @ lengths <= LISTED_PAIRS:
        return None
    first, second, starts = row_pairs(left, half=False)
    places = left.indices[first] * np.int64(order) + left.indices[second]
    parts = (left.data[first] * right.data[second], places, starts)
    return sp.csc_array(parts, shape=(order * order, height))


class Bordered(Condensed):
    """A sparse matrix with a border of a few dense rows and columns, each of which costs a solve.

    `interior` factors the `subgraph` of the inner nodes, whose edges stand at `places`.
    """

    def __init__(
        self, graph: Graph, inner: Array, cost: Cost, interior: Factor, places: Array
    ) -> None:
        super().__init__(graph, inner, cost)
        self.interior, self.places, self.route = interior, places, f"bordered, {interior.route}"

    def _complement(self, values: Values) -> list[Panel]:
        self.interior.update(Values(values.diagonal[self.inner], values.edges[self.places], ()))
        down = self.down.toarray()
        up = down if self.up is self.down else self.up.toarray()
        return [Panel.whole(-(up.T @ self.interior.solve_columns(down)))]

    def _divide(self, rhs: Array, transposed: bool) -> Array:
        return self.interior.solve(np.ascontiguousarray(rhs), transposed)
