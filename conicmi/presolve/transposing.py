"""A saddle problem in which one player's terms are linear, as a program.

That player's unknowns become multipliers, and the multipliers of their rows become unknowns. F is
the same up to the order of its entries, but scaling, starts, reductions and steps of two lengths
can then treat the coupling of the players as they treat rows. A loss that the player weighs
becomes a curved row.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicmi.inclusion.affine import AffineMap
from conicmi.inclusion.base import Candidate, Rays
from conicmi.inclusion.batches import Named, pruned
from conicmi.inclusion.linearize import Chain
from conicmi.inclusion.tape import Batch, Tape
from conicmi.linalg import Matrix
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.linear import DenseMap, LinearMap, SparseMap
from conicmi.presolve.conjugates import UnknownKindError, conjugate, parts_on, with_one_box

_GROWTH = 2  # a product of sparse matrices with more times their entries is left as two steps
_MANY = 500  # weights: with fewer, a curved payoff takes no more steps as it is, and often fewer


@dataclass(frozen=True)
class _Transposed:
    """The new z is (z - shift)[order], and likewise the normal. `sizes` count the unknowns."""

    order: Array
    shift: Candidate
    sizes: tuple[int, int]

    def forward(self, candidate: Candidate) -> Candidate:
        return Candidate(
            *((v - by)[self.order] for v, by in zip(candidate, self.shift, strict=True))
        )

    def back(self, candidate: Candidate) -> Candidate:
        return Candidate(*(self._old(v) + by for v, by in zip(candidate, self.shift, strict=True)))

    def rays(self, rays: Rays) -> Rays:
        (given, n), size = self.sizes, self.order.size
        x, y = (
            np.zeros(n) if rays.x is None else rays.x,
            np.zeros(size - n) if rays.y is None else rays.y,
        )
        x, y = np.split(self._old(np.concatenate([x, y])), [given])
        at = self._old(rays.at) + self.shift.z
        return replace(rays, at=at, x=x if x.any() else None, y=y if y.any() else None)

    def _old(self, vector: Array) -> Array:
        result = np.empty(vector.size)
        result[self.order] = vector
        return result


def transpose(tape: Tape) -> tuple[Tape, _Transposed] | None:
    if tape.sides is None or not tape.entries < np.inf:
        return None
    for sign in (1.0, -1.0):
        try:
            if made := _Transposition(tape, sign).program():
                return made
        except UnknownKindError:
            continue
    return None


class _Transposition:
    """The player of this sign keeps their unknowns, x. The other's are u."""

    def __init__(self, tape: Tape, sign: float) -> None:
        assert tape.sides is not None
        self.tape, self.cost, self.sign = tape, sign * tape.cost, sign
        self.in_u, self.theirs = tape.sides[0] != sign, tape.sides[1] < 0
        for entries, part in tape.dual.parts:  # an empty row goes with its cone
            if not part.separable:
                groups = self.theirs[entries].reshape(part.count, -1)
                self.theirs[entries] = groups.any(axis=1).repeat(part.width)
        self.theirs ^= sign < 0

    def _crossings(self) -> list[tuple[Batch, Array, Array]] | None:
        """The products of the two sides: a batch, the rows that hold u, and their weights."""
        tape, n, found = self.tape, self.in_u.size, []
        marks = np.zeros((2, self.cost.size))
        marks[:, :n] = ~self.in_u, self.in_u
        for batch in tape.batches:
            kernel = batch.kernel
            rows = np.array([batch.argument.magnitude(mark, 1) > 0 for mark in marks])
            rows = rows.reshape(2, -1, kernel.width)
            of_x, of_u = np.asarray(rows.any(axis=2))
            marks[:, batch.out] = np.repeat([of_x, of_u], kernel.outputs, axis=1)
            if not of_u.any() or (kernel.degree == 1 and not (of_x & of_u).any()):
                continue
            if kernel.degree != 2 or kernel.width != 2 or batch.feeds:
                return None
            ones = np.ones(of_u.size)
            blocks = kernel.hessian(np.zeros(batch.argument.size), ones).blocks()
            alone = (rows[1].sum(axis=1) <= 1).all() and not (rows[0] & rows[1]).any()
            if not alone or blocks[:, 0, 0].any() or blocks[:, 1, 1].any():
                return None
            found.append(
                (batch, np.flatnonzero(rows[1]), (blocks[:, 0, 1] * self.cost[batch.out])[of_u])
            )
            self.cost[batch.out] *= ~of_u
        self.cost *= marks[1] == 0
        return found

    def program(self) -> tuple[Tape, _Transposed] | None:
        tape, in_u, theirs = self.tape, self.in_u, self.theirs
        if in_u.all() or in_u.sum() < (1 if tape.affine else _MANY):
            return None
        if (crossings := self._crossings()) is None:
            return None
        (x, u), (own, other) = ((np.flatnonzero(~m), np.flatnonzero(m)) for m in (in_u, theirs))
        n, size, count = in_u.size, self.cost.size, x.size + other.size
        of_u, centre = conjugate(parts_on(tape.primal, in_u), u.size)
        of_rows, level = conjugate(parts_on(tape.dual, theirs), other.size)
        primal = parts_on(tape.primal, ~in_u) + [(x.size + e, f) for e, f in of_rows]
        dual = parts_on(tape.dual, ~theirs) + [(own.size + e, f) for e, f in of_u]

        # The new v is x, their multipliers, the old outputs, and then new ones.
        self.size = count + size - n
        old, new = np.r_[x, n:size], np.r_[: x.size, count : self.size]
        moved = sp.csr_array((np.ones(old.size), (old, new)), shape=(size, self.size))
        self.batches = []
        for batch in tape.batches:
            argument = AffineMap.of(batch.argument.explicit(size) @ moved, batch.argument.offset)
            out = slice(batch.out.start + count - n, batch.out.stop + count - n)
            self.batches.append(replace(batch, argument=argument, back=argument, out=out))
        point, base = np.zeros(n), tape.origin * (not tape.affine)  # zero may be outside a domain
        point[u] = centre
        sweep, self.curved = tape.at(np.where(in_u, point, base)), np.zeros(self.size, dtype=bool)
        for batch in self.batches:
            self.curved[batch.out] = batch.kernel.degree != 1 or not batch.steady
        chain, cost = Chain(tape, sweep.inputs, hidden=False), self.cost @ moved
        inputs = {id(batch): given for batch, given in zip(tape.batches, sweep.inputs, strict=True)}
        coupling = chain.through(tape.rows, tape.linear_rows).select(other, u)
        parts = [self._transposed(coupling, -sp.eye_array(self.size, format="csr")[x.size : count])]
        for batch, rows, weights in crossings:
            partners = sp.diags_array(weights) @ batch.argument.explicit(size)[rows ^ 1] @ moved
            cost += inputs[id(batch)][rows] @ partners
            parts.append(
                self._transposed(
                    chain.through(batch.argument, batch.steady).select(rows, u), partners
                )
            )
        cost[x.size : count] = level - sweep.g[other]
        rows = sp.vstack(
            [self._wide(tape.rows.explicit(size)[own] @ moved), sum(map(self._wide, parts))], "csr"
        )

        made = replace(
            tape,
            primal=with_one_box(count, primal, complete=False),
            dual=with_one_box(rows.shape[0], dual, complete=True),
            rows=AffineMap.of(rows, None),
            sides=None,
            domain_rows=self._domain_rows(own, u.size),
            symmetric=True,
            linear_rows=not self.curved[rows.indices].any(),
        )
        made = pruned(made, self.batches, np.pad(cost, (0, self.size - cost.size)), None)
        quadratic = all(batch.quadratic for batch in made.batches)
        made.affine = tape.affine or (made.linear_rows and quadratic)
        # The rows' constants are what makes F agree at one point.
        g = np.concatenate([sweep.g[own], -sweep.gradient(np.zeros(theirs.size))[u]])
        made.rows = AffineMap.of(rows, g - made.at(np.pad(base[x], (0, other.size))).g)
        made.origin = made.primal.domain().prox(np.pad(tape.origin[x], (0, other.size)), 1.0)
        shift = Candidate(np.pad(point, (0, theirs.size)), np.zeros(n + theirs.size))
        shift.normal[n + other] = level
        return made, _Transposed(np.r_[x, n + other, n + own, u], shift, (n, count))

    def _transposed(self, matrix: Matrix, rows: Sparse) -> Sparse:
        """matrixᵀ · rows, as rows in v. What is dense, or would fill, becomes a batch."""
        rows, flipped = sp.csr_array(rows), matrix.T
        pairs = np.diff(rows.indptr)[flipped.sparse.indices].sum()
        if pairs > _GROWTH * (rows.nnz + flipped.sparse.nnz):
            parts = [self._applied(SparseMap(flipped.sparse), rows)]
        else:
            parts = [flipped.sparse @ rows]
        for data, down, across, of_rows, of_columns in flipped.panels:
            outputs = self._applied(DenseMap(data), _scaled(of_columns, rows[across]))
            places = (np.broadcast_to(of_rows, down.shape), (down, np.arange(down.size)))
            parts.append(sp.csr_array(places, shape=(matrix.shape[1], down.size)) @ outputs)
        return sum(map(self._wide, parts))

    def _applied(self, kernel: LinearMap, rows: Sparse) -> Sparse:
        argument, first = AffineMap.of(rows, None), self.size
        self.size += kernel.outputs
        nodes = [Named.of("the payoff", argument.size)]
        out, steady = slice(first, self.size), not self.curved[rows.indices].any()
        self.batches.append(Batch(kernel, argument, argument, out, nodes, steady))
        self.curved = np.pad(self.curved, (0, kernel.outputs), constant_values=not steady)
        return sp.eye_array(kernel.outputs, self.size, k=first, format="csr")

    def _wide(self, rows: Sparse) -> Sparse:
        rows = sp.csr_array(rows)
        return sp.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], self.size))

    def _domain_rows(self, own: Array, added: int) -> tuple[Array, Array] | None:
        if (limits := self.tape.domain_rows) is None:
            return None
        return np.r_[limits[0][own], np.full(added, -np.inf)], np.r_[
            limits[1][own], np.full(added, np.inf)
        ]


def _scaled(factors: Array, rows: Sparse) -> Sparse:
    return sp.csr_array(sp.diags_array(np.broadcast_to(factors, rows.shape[:1])) @ rows)
