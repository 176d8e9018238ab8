"""Evening out the entries of each cone by the cone's own symmetries.

A projection rounds all entries of a cone by the largest, and they share one step and one
tolerance. That is harmless while a common scale suits every axis of the cone. The scale of an
axis is at least its slack, and at most what its terms could add up to or the value at stake over
its multiplier. Where no one number lies in all those intervals, the axes are stretched until one
does. A cone that misses an axis by much of that axis's terms has been held to the largest scale,
so there each axis gets its upper one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicmi.inclusion.affine import AffineMap
from conicmi.inclusion.base import Candidate
from conicmi.inclusion.tape import Tape
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.base import Function
from conicmi.operators.cones.batched import BatchedCone
from conicmi.operators.functions import Composed, ConeIndicator, composed
from conicmi.operators.stacked import Entries, Stacked
from conicmi.operators.symmetries import Symmetry
from conicmi.presolve.change import Change, Invertible, with_maps

_UNEVEN = 256.0  # a smaller ratio of scales is not worth a change
_UNPRICED = 1e-3  # of the value at stake: a multiplier under this says nothing of its axis
_MISSED = 1e-6  # of what its axis could reach: a violation that must not hide behind a larger axis
_NOISE = 1e-14  # of a cone's largest constant, and of what its own axis could reach


def has_cones(tape: Tape) -> bool:
    """Whether there is anything to balance."""
    return any(_cone(part) for _, part in tape.primal.parts + tape.dual.parts)


def balance(
    tape: Tape, candidate: Candidate, stake: float, least_value: float | None = None
) -> tuple[Tape, Change] | None:
    """Balance the cones at a candidate. `stake` is the size of the terms of its value.

    That shrinks the data where the value tends to zero, so the data's `least_value` is handed on.
    """
    n, (z, normal) = tape.primal.size, candidate
    parts, of_columns, of_rows, length = [], [], [], np.abs(z[:n]).max(initial=1.0)
    for entries, part in tape.primal.parts:
        scale, offset = np.ones(part.size), np.zeros(part.size)
        if isinstance(part, Composed):
            scale, offset = part.scale, part.offset
        slack, price = scale * z[:n][entries] + offset, normal[:n][entries] / scale
        reach = length * np.abs(scale) + np.abs(offset)
        if stretch := _stretch(part, (slack, price, offset, 0 * slack, reach), stake):
            part = composed(_cone(part) or part, scale, stretch(offset))
            into, out = (sp.diags_array(s, format="csr") for s in (scale, 1 / scale))
            sides = stretch.inverse_factors, stretch.factors
            of_columns.append((entries, Invertible(*([into, *side, out] for side in sides))))
        parts.append((entries, part))
    constants = np.zeros(tape.dual.size) if tape.rows.offset is None else tape.rows.offset
    if cones := [(entries, part) for entries, part in tape.dual.parts if _cone(part)]:
        sweep = tape.at(z[:n])
        reach = sweep.g_sizes() + length * np.sqrt(sweep.row_squares(np.ones(n)))
        vectors = normal[n:], z[n:], constants, normal[n:] - sweep.g, reach
        for entries, part in cones:
            if stretch := _stretch(part, tuple(each[entries] for each in vectors), stake):
                of_rows.append((entries, stretch))
    if not of_columns and not of_rows:
        return None
    change = Change(tape, columns=_placed(of_columns, n), rows=_placed(of_rows, tape.dual.size))
    return replace(
        _changed(tape, change), primal=Stacked(n, parts), least_value=least_value
    ), change


def evening(function: Stacked, sizes: Array) -> Array:
    """Factors of the entries that keep every cone, and bring these sizes together within each."""
    factors = np.ones(sizes.size)
    for entries, part in function.parts:
        if (symmetry := _symmetry(part, sizes[entries])) is not None:
            factors[entries] = symmetry.evening(sizes[entries].reshape(part.count, -1)).ravel()
    return factors


def _cone(part: Function) -> ConeIndicator | None:
    inner = part.function if isinstance(part, Composed) else part
    known = isinstance(inner, ConeIndicator) and isinstance(inner.cone, BatchedCone)
    return inner if isinstance(inner, ConeIndicator) and known and not inner.separable else None


def _symmetry(part: Function, point: Array) -> Symmetry | None:
    if (indicator := _cone(part)) is None:
        return None
    assert isinstance(indicator.cone, BatchedCone)
    return indicator.cone.symmetry(point.reshape(part.count, -1))


def _stretch(part: Function, vectors: tuple[Array, ...], stake: float) -> Invertible | None:
    """`vectors` are the slacks, prices, constants and misses, and what the terms could reach."""
    if (symmetry := _symmetry(part, vectors[0])) is None:
        return None
    rows = [vector.reshape(part.count, -1) for vector in vectors]
    least, prices, constants, misses = map(symmetry.along, rows[:4])
    reach = symmetry.spans(rows[4])
    reach = np.where(reach > 0, reach, np.inf)
    least = np.minimum(least, reach)
    largest = least.max(axis=1, keepdims=True)
    worth = np.maximum(stake / part.count, (least * prices).max(axis=1, keepdims=True))
    most = np.minimum(np.where(prices * worth > 0, worth / prices, np.inf), reach)
    # An axis without a price takes its scale from its own constant, if it has one.
    given = constants > _NOISE * np.minimum(constants.max(axis=1, keepdims=True), reach)
    given &= prices * largest <= _UNPRICED * worth
    most = np.where(given, np.minimum(most, np.maximum(least, constants)), most)
    missed = (misses > _MISSED * reach).any(axis=1, keepdims=True)
    least = np.where(missed & (most < np.inf), most, least)
    largest, smallest = least.max(axis=1, keepdims=True), most.min(axis=1, keepdims=True)
    if not (uneven := (largest > _UNEVEN * smallest) & (largest < np.inf)).any():
        return None
    common = np.sqrt(largest * smallest)
    factors = np.where(uneven, common / np.clip(common, least, most), 1.0)
    factors = 4.0 ** np.round(np.log2(factors) / 2)  # exact, and so are their square roots
    return Invertible(symmetry.maps(factors), symmetry.maps(1 / factors))


def _placed(maps: list[tuple[Entries, Invertible]], size: int) -> Invertible:
    """Maps of some entries each, as one map of a whole vector."""

    def widened(matrix: Sparse, entries: Entries) -> Sparse:
        pick, rest = sp.eye_array(size, format="csr")[entries], np.ones(size)
        rest[entries] = 0.0
        return sp.csr_array(pick.T @ matrix @ pick + sp.diags_array(rest))

    forward = [widened(m, entries) for entries, each in maps for m in each.factors]
    inverse = [widened(m, entries) for entries, each in maps for m in each.inverse_factors]
    return Invertible(forward, inverse)


def _changed(tape: Tape, change: Change) -> Tape:
    n, size, pull = tape.primal.size, tape.cost.size, change.columns.T

    def after(affine: AffineMap, left: Invertible) -> AffineMap:
        offset = None if affine.offset is None else left(affine.offset)
        return (
            AffineMap.of(sp.csr_array(left(affine.explicit(size))), offset)
            if left.factors
            else affine
        )

    def before(affine: AffineMap) -> AffineMap:
        matrix = affine.explicit(size)
        return AffineMap.of(
            sp.hstack([pull(matrix[:, :n].T).T, matrix[:, n:]], "csr"), affine.offset
        )

    made = with_maps(tape, before) if pull.factors else tape
    return replace(
        made,
        cost=np.concatenate([pull(tape.cost[:n]), tape.cost[n:]]),
        rows=after(made.rows, change.rows),
        operator=made.operator and after(made.operator, pull),
        origin=change.columns.inverse(tape.origin),
        grain=change.grain,
        matrices={},
    )
