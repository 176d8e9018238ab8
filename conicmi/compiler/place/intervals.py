"""A saddle problem without a semidefinite matrix whose worst case is known.

One player chooses S ⪰ 0 between entrywise limits, and it enters only as bᵀSb. Where
`rewrite/intervals.py` has a closed form, the cone and the matrix go, and come back with the answer.
"""

from __future__ import annotations

import secrets
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicmi.atoms.matrix.quadratic import QuadraticKernel
from conicmi.compiler.rewrite.intervals import centre_and_radius
from conicmi.inclusion.affine import AffineMap
from conicmi.inclusion.base import Candidate, Rays
from conicmi.inclusion.batches import Named, pruned
from conicmi.inclusion.tape import Batch, Tape
from conicmi.operators.arrays import Array, Sparse, pack, packed_order, unpack
from conicmi.operators.cones import PSDCone
from conicmi.operators.functions import Box, ConeIndicator
from conicmi.operators.sparse import masked
from conicmi.presolve.conjugates import parts_on, with_one_box
from conicmi.presolve.renumbering import indices, limits

_ROUNDING = 1e-12  # relative, in a polynomial identity that is tested at one random point


@dataclass(frozen=True)
class _Term:
    """weight · bᵀSb, where S stands at `entries` and b at `places` in the argument of `batch`."""

    entries: Array
    batch: int
    places: Array
    weight: float
    reached: Array  # the entries of v that depend on S


class _Limits:
    """The rows that bound single entries of S, and the `ends`. They `fit` if no others read S."""

    def __init__(self, tape: Tape, term: _Term) -> None:
        self.on_matrix = tape.rows.magnitude(1.0 * term.reached, 1) > 0
        self.rows, count = np.flatnonzero(self.on_matrix), term.entries.size
        matrix = masked(tape.rows.explicit(tape.cost.size), self.on_matrix)
        lower, upper, plain = (each[self.rows] for each in limits(tape.dual))
        self.fit = plain.all() and np.isin(matrix.indices, term.entries).all()
        self.fit = self.fit and matrix.nnz == self.rows.size
        if not self.fit:
            return
        self.factors, self.entry = matrix.data, term.entries.searchsorted(matrix.indices)
        self.offset = 0.0 if tape.rows.offset is None else tape.rows.offset[self.rows]
        ends = np.sort((np.array([lower, upper]) - self.offset) / self.factors, axis=0)
        tightest, self.owners = np.full((2, count), np.inf), np.zeros((2, count), dtype=np.intp)
        for room, best, owners in zip((-ends[0], ends[1]), tightest, self.owners, strict=True):
            np.minimum.at(best, self.entry, room)
            holds = np.flatnonzero(room == best[self.entry])
            owners[self.entry[holds]] = holds
        self.ends = unpack(-tightest[0]), unpack(tightest[1])


def without_intervals(tape: Tape) -> tuple[Tape, _Response] | None:
    """The pass: it takes out the first such matrix."""
    for entries, part in tape.primal.parts if tape.sides is not None and not tape.affine else ():
        single = type(part) is ConeIndicator and (part.count, part.sign) == (1, 1)
        if not (single and type(part.cone) is PSDCone):  # type: ignore[attr-defined]
            continue
        if (term := _find_term(tape, indices(entries))) and (box := _Limits(tape, term)).fit:
            argument = tape.batches[term.batch].argument
            vector = argument.explicit(tape.cost.size)[term.places]
            offset = argument(np.zeros(tape.cost.size))[term.places]
            if pair := centre_and_radius(*box.ends, _is_nonnegative(tape, vector, offset)):
                response = _Response(tape, term, box, *pair)
                return response.smaller(vector, offset), response
    return None


def _is_nonnegative(tape: Tape, vector: Sparse, offset: Array) -> bool:
    lower = limits(tape.primal.domain())[0]
    if vector.indices.max(initial=0) >= lower.size:
        return False
    return bool(np.concatenate([vector.data, lower[vector.indices], offset]).min() >= 0)


def _find_term(tape: Tape, entries: Array) -> _Term | None:
    """Two batches of products read S, and the slope in S is a multiple of bbᵀ for an affine b."""
    assert tape.sides is not None
    n, side, readers = tape.primal.size, tape.sides[0][entries[0]], []
    marks = np.zeros((2, tape.cost.size))  # what depends on S, and what b must not depend on
    marks[0, entries], marks[1, :n] = 1.0, tape.sides[0] == side
    for index, batch in enumerate(tape.batches):
        kernel = batch.kernel
        reads = np.array([batch.argument.magnitude(mark, 1) > 0 for mark in marks])
        groups = np.asarray(reads.reshape(2, -1, kernel.width).any(axis=2))
        groups[1] |= kernel.degree != 1
        marks[:, batch.out] = groups.repeat(kernel.outputs, axis=1)
        if groups[0].any():
            readers.append((index, reads))
            if (kernel.degree, kernel.width) != (2, 2):
                return None
    if len(readers) != 2 or (np.diff(entries) < 0).any():
        return None
    index, reads = readers[1]
    places = np.flatnonzero(reads[0]) ^ 1
    if places.size != packed_order(entries.size) or reads[1, places].any():
        return None
    weight = float(tape.cost[tape.batches[index].out][places[0] // 2])
    sweep = tape.at(tape.origin + np.random.default_rng(0).random(n))
    b, slope = sweep.inputs[index][places], sweep.gradient(np.zeros(tape.dual.size))[entries]
    wanted = -abs(weight) * pack(np.outer(b, b))
    if not (side * weight < 0 and (np.abs(slope - wanted) <= _ROUNDING * np.abs(wanted)).all()):
        return None
    return _Term(entries, index, places, weight, marks[0] > 0)


class _Response:
    """The `Undo`. New unknowns t, and rows b - t ≤ 0 and -b - t ≤ 0, come after those kept."""

    def __init__(self, tape: Tape, term: _Term, box: _Limits, centre: Array, radius: Array) -> None:
        self.tape, self.term, self.box, self.centre, self.radius = tape, term, box, centre, radius
        self.unsure = np.flatnonzero(radius.diagonal())
        self.own, self.n = ~term.reached[: tape.primal.size], tape.primal.size
        self.kept = np.concatenate([self.own, ~box.on_matrix])
        first, count, total = self.own.sum(), self.unsure.size, self.kept.sum()
        self.places = np.r_[:first, first + count : total + count]  # of what is kept, in the new z
        self.size, self.unknowns = total + 3 * count, first + count

    def smaller(self, vector: Sparse, offset: Array) -> Tape:
        """The new tape, given b as a map of the old v."""
        tape, term, unsure, n = self.tape, self.term, self.unsure, self.unknowns
        assert tape.sides is not None
        live, count, rows = ~term.reached, unsure.size, ~self.box.on_matrix
        old, size = np.flatnonzero(live), live.sum() + count + 1 + bool(count)
        new = np.r_[: n - count, n : old.size + count]
        moved = sp.csr_array((np.ones(old.size), (old, new)), shape=(live.size, size))
        curved, batches, top = np.zeros(size), [], n

        def add(batch: Batch, matrix: Sparse, shift: Array | None) -> None:
            nonlocal top
            argument, kernel = AffineMap.of(sp.csr_array(matrix), shift), batch.kernel
            out = slice(top, top := top + argument.size // kernel.width * kernel.outputs)
            steady = not argument.magnitude(curved, 1).any()
            curved[out] = kernel.degree != 1 or not steady
            whole = argument.size == batch.argument.size
            nodes = batch.nodes if whole else [Named.of("the payoff", argument.size)]
            batches.append(Batch(kernel, argument, argument, out, nodes, steady))

        for batch in tape.batches:
            if (used := live[batch.out][:: batch.kernel.outputs].repeat(batch.kernel.width)).any():
                shift = None if batch.argument.offset is None else batch.argument.offset[used]
                add(batch, masked(batch.argument.explicit(live.size), used) @ moved, shift)
        b, t = vector @ moved, sp.eye_array(count, size, k=n - count, format="csr")
        forms = [(self.centre, b, offset), (self.radius[np.ix_(unsure, unsure)], t, None)]
        for matrix, argument, shift in forms[: 1 + bool(count)]:
            kernel = QuadraticKernel(secrets.token_bytes(16), matrix, len(matrix))
            add(replace(tape.batches[term.batch], kernel=kernel), argument, shift)
            batches[-1].nodes = [Named.of("the payoff", len(matrix))]
        cost = tape.cost @ moved
        cost[old.size + count :] = term.weight

        kept = masked(tape.rows.explicit(live.size), rows) @ moved
        matrix = sp.vstack([kept, b[unsure] - t, -b[unsure] - t], "csr")
        shift = np.r_[tape.rows(np.zeros(live.size))[rows], offset[unsure], -offset[unsure]]
        below = (
            np.arange(kept.shape[0], shift.size),
            Box(*np.repeat([[-np.inf], [0]], 2 * count, 1)),
        )
        side = np.sign(term.weight)
        of_x = np.append(tape.sides[0][self.own], np.full(count, side))
        alone = bool((of_x == side).all())
        domain_rows = tape.domain_rows and (
            np.pad(tape.domain_rows[0][rows], (0, 2 * count), constant_values=-np.inf),
            np.pad(tape.domain_rows[1][rows], (0, 2 * count), constant_values=np.inf),
        )
        made = replace(
            tape,
            primal=with_one_box(n, parts_on(tape.primal, self.own), complete=False),
            dual=with_one_box(shift.size, [*parts_on(tape.dual, rows), below], complete=True),
            rows=AffineMap.of(matrix, shift),
            sides=None if alone else (of_x, np.r_[tape.sides[1][rows], np.full(2 * count, side)]),
            origin=np.pad(tape.origin[self.own], (0, count)),
            domain_rows=domain_rows,
            symmetric=alone,
            affine=tape.linear_rows and all(batch.quadratic for batch in batches),
            entries=max(tape.entries - 5 * self.centre.size, 0) + matrix.nnz,  # what S had brought
            squares=[],
        )
        return pruned(made, batches, cost * (side if alone else 1.0), None)

    def _vector(self, z: Array) -> Array:
        """b at a point of the given problem."""
        return self.tape.at(z[: self.n]).inputs[self.term.batch][self.term.places]

    def _old(self, vector: Array) -> Array:
        result = np.zeros(self.kept.size)
        result[self.kept] = vector[self.places]
        return result

    def forward(self, candidate: Candidate) -> Candidate:
        b, unsure, first = self._vector(candidate.z), self.unsure, self.places.size
        pressure, t = (self.radius @ np.abs(b))[unsure], np.abs(b[unsure])
        pull = ((unpack(candidate.z[self.term.entries]) - self.centre) @ b)[unsure]
        z, normal = np.zeros((2, self.size))
        z[self.places], normal[self.places] = (each[self.kept] for each in candidate)
        z[self.unknowns - t.size : self.unknowns] = t
        forces = np.r_[pressure + pull, pressure - pull].clip(0.0)
        z[first + t.size :] = abs(self.term.weight) * forces
        normal[first + t.size :] = np.r_[b[unsure] - t, -b[unsure] - t]
        return Candidate(z, normal)

    def back(self, candidate: Candidate) -> Candidate:
        (z, normal), box = map(self._old, candidate), self.box
        up, down = candidate.z[self.size - 2 * self.unsure.size :].clip(0.0).reshape(2, -1)
        signs = np.zeros(len(self.centre))
        signs[self.unsure] = (up - down) / np.where(up + down > 0, up + down, 1.0)
        # Of an entry of b and the room that its σ has left, the relatively smaller stands for zero.
        b = self._vector(z)
        vanishes = np.abs(b) <= (1 - np.abs(signs)) * np.abs(b).max()
        vanishes &= self.radius.diagonal() > 0
        signs, b = np.where(vanishes, signs, np.sign(b)), b * ~vanishes
        z[self.term.entries] = worst = pack(self.centre + self.radius * np.outer(signs, signs))
        gain = abs(self.term.weight) * pack(np.outer(b, b))
        owners = np.where(gain > 0, box.owners[1], box.owners[0])[gain != 0]
        z[self.n + box.rows[owners]] = gain[gain != 0] / box.factors[owners]
        normal[self.n + box.rows] = box.factors * worst[box.entry] + box.offset
        return Candidate(z, normal)

    def rays(self, rays: Rays) -> Rays:
        n, at = self.unknowns, self.back(Candidate(rays.at, 0 * rays.at)).z
        x = None if rays.x is None else self._old(np.pad(rays.x, (0, self.size - n)))[: self.n]
        y = None if rays.y is None else self._old(np.pad(rays.y, (n, 0)))[self.n :]
        return replace(rays, at=at, x=x, y=y)
