"""From the blocks of a KKT system to one graph and its values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conicmi.linalg.blocks import BlockDiagonal
from conicmi.linalg.curvature import Curvature, curvature_diagonal
from conicmi.linalg.factors.base import Cost
from conicmi.linalg.graph import Graph, Summation, Values
from conicmi.linalg.matrix import Matrix
from conicmi.linalg.pieces import Pieces
from conicmi.linalg.products import same
from conicmi.linalg.rotation import Rotation
from conicmi.linalg.terms import Term
from conicmi.operators.arrays import Array, Step
from conicmi.operators.jacobians import Blocks, Eigen, Jacobian, LowRank

_SUBSET = 0.6  # a pattern serves every subset of its nodes down to this share
_WEAK = 1e-5  # a diagonal entry this far below the usual ones only regularizes
_FLOOR = 1e-10  # of its curvature: the pivot of a variable that has none but lifted curvature


class Problem(NamedTuple):
    """The arguments of a KKT system. `kept` marks the columns and then the rows, or is None."""

    curvature: Sequence[Curvature]
    A: Matrix
    adjoint: Matrix
    sides: tuple[BlockDiagonal, BlockDiagonal]
    shift: tuple[Step, Step]
    kept: Array | None


class Assembler:
    """Numbers the nodes: the planned columns, the planned rows, and those added by lifting.

    A planned node that is not kept stays in the pattern, cut off from the others.
    """

    def __init__(self, symmetric: bool) -> None:
        self.symmetric = symmetric
        self.planned: Array | None = None
        self.live: Array | None = None  # of the planned nodes, those that are kept
        self.size, self.keys = -1, list[object]()
        self.terms: list[Term] = []
        self.selected: dict[object, tuple[Matrix, Matrix]] = {}
        self.rotations: list[Rotation | None] = [None, None]
        self.sides: Array | None = None
        self.signed: tuple[Matrix, Matrix | None, Array] | None = None

    def collect(self, problem: Problem, strict: bool = False) -> bool:
        """Gather the pieces. True if `graph` is new: by its pattern or, if `strict`, its pivots."""
        m, n = problem.A.shape
        self._choose_nodes(problem, m + n)
        symmetric, problem = self._symmetrized(problem)
        shifts = np.empty(m + n)
        shifts[:n], shifts[n:] = problem.shift
        diagonal = np.concatenate([side.diagonal for side in problem.sides]).astype(float)
        if self.planned is not None:
            diagonal, shifts = diagonal[self.planned], shifts[self.planned]
        self.flips = self.sides
        if self.sides is not None and self.planned is not None:
            self.flips = self.sides[self.planned]
        self.width = width = n if self.planned is None else int(self.planned[:n].sum())
        self.pieces = pieces = Pieces(np.zeros(diagonal.size), symmetric)
        for axis, span in enumerate((slice(0, width), slice(width, diagonal.size))):
            self._add_side(problem, axis, span, diagonal[span])
        self.signs = np.ones(diagonal.size) if self.flips is None else self.flips.copy()
        self.signs[width:] *= -1
        self.own = self.signs * (diagonal + shifts)  # apart from the pieces, so it can be replaced

        self.terms += [Term() for _ in problem.curvature[len(self.terms) :]]
        del self.terms[len(problem.curvature) :]
        terms = []
        for index, term in enumerate(problem.curvature):
            left = right = self._transform((index, "right"), term.right, False)
            if term.left is not term.right:
                left = self._transform((index, "left"), term.left, False)
            terms.append(Curvature(left, term.middle, right))
            self.terms[index].add(terms[-1], pieces)
        self._raise_empty_pivots(terms)
        A = adjoint = self._transform("A", problem.A, True)
        if problem.adjoint is not problem.A:
            adjoint = self._transform("adjoint", problem.adjoint, True)
        pieces.couple(width, A, adjoint)

        keys = [symmetric, width, 0 if self.flips is None else self.flips, *pieces.keys]
        new, self.keys = not same(keys, self.keys), keys
        if new := new or (strict and not np.array_equal(self._weak(), self.graph.weak)):
            self._find_graph()
        whole = self.nodes is None and self.live is None and pieces.order == m + n
        self.plain = whole and not any(self.rotations)  # whether the nodes are the unknowns
        return new

    def _symmetrized(self, problem: Problem) -> tuple[bool, Problem]:
        """Whether the factor can be symmetric. A saddle's is, with the maximizer's rows negated.

        `sides` then has the sign of each equation, and the problem has those signs in H and in A.
        """
        terms, A, self.sides = problem.curvature, problem.A, None
        if problem.adjoint is not A:
            return False, problem
        if self.symmetric or all(term.left is term.right for term in terms):
            return True, problem
        if not (mirrors := [term.mirror for term in terms if term.mirror])[len(terms) - 1 :]:
            return False, problem
        signs = mirrors[0][0]
        if self.signed is None or self.signed[0] is not A:
            lower, upper = (A.magnitude(1.0 * (signs == sign)) > 0 for sign in (-1, 1))
            rows = np.where(lower, -1.0, 1.0)
            self.signed = A, None if (lower & upper).any() else A.scaled(rows), rows
        if (signed := self.signed[1]) is None:
            return False, problem
        rows = self.signed[2].copy()
        for entries, block in problem.sides[1].parts:  # an empty row goes with its cone
            rows[entries] = rows[entries].reshape(block.count, -1).min(axis=1).repeat(block.width)
        self.sides = np.concatenate([signs, rows])
        terms = [Curvature(m[1], t.middle, t.right) for t, m in zip(terms, mirrors, strict=True)]
        return True, problem._replace(curvature=terms, A=signed, adjoint=signed)

    def _place(self, nodes: Array, block: Jacobian, sign: int) -> None:
        """Add a block of Dx or of -Dy, with the sign of the equations of each of its groups."""
        if self.flips is not None:
            known = np.where(nodes >= 0, self.flips[nodes], 0.0).reshape(block.count, -1)
            flips = np.where(known.sum(axis=1, keepdims=True) < 0, -1.0, 1.0)
            if (flips == flips[0]).all():
                sign *= int(flips[0, 0])
            elif isinstance(block, LowRank):
                block = LowRank(flips * block.base, block.vectors, flips * block.weights)
            else:
                block = Blocks(flips[:, :, None] * block.blocks())
        self.pieces.place(nodes, block, sign)

    @property
    def cost(self) -> Cost:
        """Of computing the values of what was last collected."""
        dense = sum(panel.seconds for panel in self.pieces.panels)
        dense += sum(rotation.seconds for rotation in self.rotations if rotation)
        sparse = sum(term.form.seconds for term in self.terms)
        curvature = sum(panel.seconds for term in self.terms for panel in term.form.panels)
        return Cost(5e-5 + dense + sparse, 0.0, 1e-5, curvature + sparse)

    def _choose_nodes(self, problem: Problem, size: int) -> None:
        kept, planned = problem.kept, self.planned
        count = size if kept is None else np.count_nonzero(kept)
        if size != self.size:
            planned = kept
        elif kept is not None or planned is not None:
            room = size if planned is None else np.count_nonzero(planned)
            fits = planned is None or (kept is not None and not (kept & ~planned).any())
            if not (fits and count >= _SUBSET * room):
                # Masks that change are likely to change again, so leave them room.
                planned = None if count >= _SUBSET * size else kept
        if planned is not self.planned or size != self.size:
            self.planned, self.size = None if planned is None else planned.copy(), size
            self.selected, self.nodes = {}, None if planned is None else np.flatnonzero(planned)
            self.place = np.arange(size) if planned is None else planned * planned.cumsum() - 1
        self.live = kept if kept is None or planned is None else kept[planned]
        if self.live is not None and self.live.all():
            self.live = None

    def _add_side(self, problem: Problem, axis: int, span: slice, diagonal: Array) -> None:
        """Add the blocks of Dx or of -Dy. Where they are rotated, `diagonal` is changed."""
        n, parts, sign = problem.A.shape[1], problem.sides[axis].parts, 1 - 2 * axis
        place, rotated = self.place[n:] if axis else self.place[:n], []
        lists = [place[entries] for entries, _ in parts]
        if any(isinstance(block, Eigen) for _, block in parts):
            uses = np.bincount(np.concatenate(lists) + 1, minlength=span.stop + 1)
            uses[0] = 0
            if self.live is not None:
                uses[1:] *= self.live[: span.stop]
        for nodes, (_, block) in zip(lists, parts, strict=True):
            if isinstance(block, Eigen) and (uses[nodes + 1] == 1).all():
                groups = (nodes - span.start).reshape(block.count, -1)
                rotated.append((groups, block.duals))
                under = diagonal[groups]
                diagonal[groups] = block.values
                if under.any():
                    turned = (block.duals * under[:, None]) @ block.duals.mT
                    self._place(nodes, Blocks(turned), sign)
            elif nodes.size:
                self._place(nodes, block, sign)
        rotation, batches = self.rotations[axis], [groups for groups, _ in rotated]
        if not rotated:
            self.rotations[axis] = None
            return
        if not (
            rotation and rotation.moved.size == diagonal.size and same(batches, rotation.groups)
        ):
            rotation = self.rotations[axis] = Rotation(diagonal.size, batches)
        rotation.refill([duals for _, duals in rotated])

    def _transform(self, name: object, matrix: Matrix, has_rows: bool) -> Matrix:
        """A matrix on the planned nodes, in the rotated basis."""
        if self.planned is not None:
            if name not in self.selected or self.selected[name][0] is not matrix:
                columns, rows = np.split(self.planned, [matrix.shape[1]])
                chosen = rows if has_rows and not rows.all() else None
                part = matrix.select(chosen, None if columns.all() else columns)
                self.selected[name] = matrix, part
            matrix = self.selected[name][1]
        of_columns, of_rows = self.rotations
        if of_columns is not None:
            matrix = of_columns(name, matrix, 1)
        return of_rows(name, matrix, 0) if has_rows and of_rows is not None else matrix

    def _raise_empty_pivots(self, terms: Sequence[Curvature]) -> None:
        lifted = [t for t, kept in zip(terms, self.terms, strict=True) if kept.form.lifted]
        x = slice(self.width)
        if lifted and (empty := self.own[x] + self.pieces.diagonal[x] == 0).any():
            self.own[x] += empty * self.signs[x] * _FLOOR * np.abs(curvature_diagonal(lifted))

    def _find_graph(self) -> None:
        pieces, none = self.pieces, np.zeros(0, dtype=np.intp)
        listed = [(none, none), *(coordinates() for coordinates in pieces.coordinates)]
        rows, columns = map(np.concatenate, zip(*listed, strict=True))
        self.sum = Summation(pieces.order, rows, columns, pieces.symmetric)
        self.summed: Sequence[Array] | None = None
        signs = np.concatenate([self.signs.astype(int), *pieces.signs])
        spans = [(panel.rows, panel.columns) for panel in pieces.panels]
        self.graph = Graph(
            pieces.symmetric, signs, self._weak(), self.sum.high, self.sum.low, spans
        )

    def signed_graph(self) -> Graph:
        """The graph with the present signs of the pivots whose signs may change."""
        signs, present = self.graph.signs, np.sign(self._sparse_values()[0])
        return replace(self.graph, signs=np.where(signs, signs, present))

    def _weak(self) -> Array:
        count, weak = self.pieces.diagonal.size, np.zeros(self.pieces.order, dtype=bool)
        sizes = np.abs(self._sparse_values()[0][:count])
        if count:
            # Units in which the couplings are of size 1 make a pivot of 1 a good one.
            usual = np.partition(sizes, 3 * count // 4)[3 * count // 4]
            weak[:count] = sizes <= _WEAK * min(usual, 1.0)
        return weak

    def _sparse_values(self) -> tuple[Array, Array]:
        pieces, known = self.pieces, self.summed
        if known is not pieces.values and (known is None or not same(known, pieces.values)):
            self.sums = self.sum(np.concatenate([np.zeros(0), *pieces.values]))
        self.summed = pieces.values
        diagonal = pieces.diagonal + self.own
        if pieces.pivots:
            diagonal = np.concatenate([diagonal, *pieces.pivots])
        return diagonal + self.sums[0], self.sums[1]

    def replace_diagonal(self, diagonal: Array) -> None:
        """Put these entries in the place of a diagonal Dx and Dy with their shifts."""
        self.own = self.signs * (diagonal if self.planned is None else diagonal[self.planned])

    def values(self) -> Values:
        """The values of what was last collected."""
        (diagonal, edges), graph = self._sparse_values(), self.graph
        panels = [panel.make() for panel in self.pieces.panels]
        if self.live is not None:
            live = np.r_[self.live, np.ones(graph.order - self.live.size, dtype=bool)]
            joined = np.tile(live[graph.high] & live[graph.low], 1 if graph.symmetric else 2)
            diagonal, edges = np.where(live, diagonal, graph.signs), np.where(joined, edges, 0.0)
            panels = [panel.scaled(live, live) for panel in panels]
        return Values(diagonal, edges, panels)

    def gather(self, vector: Array) -> Array:
        """A right-hand side on the nodes, from one on all columns and rows."""
        vector = vector if self.nodes is None else vector[self.nodes]
        if self.live is not None:
            vector = np.where(self.live, vector, 0.0)
        if self.graph.order == vector.size and not any(self.rotations):
            return vector
        parts = [vector[: self.width], vector[self.width :]]
        parts = [r.matrix @ v if r else v for r, v in zip(self.rotations, parts, strict=True)]
        return np.concatenate([*parts, np.zeros(self.graph.order - vector.size)])

    def scatter(self, solution: Array) -> Array:
        """The solution on all columns and rows, from that on the nodes, which is overwritten."""
        solution = solution[: self.pieces.diagonal.size]
        if self.rotations[0] is not None:
            solution[: self.width] = self.rotations[0].matrix.pull(solution[: self.width])
        if self.rotations[1] is not None:
            solution[self.width :] = self.rotations[1].matrix.pull(solution[self.width :])
        if self.planned is None:
            return solution
        result = np.zeros(self.size)
        result[self.nodes] = solution
        return result
