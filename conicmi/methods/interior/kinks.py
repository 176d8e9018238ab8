"""Smooth terms that only round off a kink, restated as rows with multipliers.

Newton steps on Huber's loss see no curvature beyond its threshold, and take hundreds of steps where
that is small beside the residuals. With a barrier on the multiplier the threshold does not matter.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicmi.inclusion.affine import AffineMap
from conicmi.inclusion.base import Candidate, Point, Rays
from conicmi.inclusion.batches import Batch, pruned
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.inclusion.tape import Tape
from conicmi.operators.base import Function
from conicmi.operators.stacked import Stacked


def _penalties(tape: Tape) -> Iterator[tuple[Batch, Function]]:
    for batch in tape.batches if tape.symmetric else ():
        weights = tape.cost[batch.out]
        usable = batch.steady and not batch.feeds and (weights > 0).all()
        if usable and (penalty := batch.kernel.as_penalty(weights)):
            yield batch, penalty


def count_kinks(tape: Tape) -> int:
    """How many such terms the cost of a program has."""
    return sum(penalty.count for _, penalty in _penalties(tape))


def with_kinks(inclusion: KKTInclusion) -> KKTInclusion:
    """The same program, with those terms as further rows."""
    tape = inclusion.structure
    parts, maps, cost, size = list(tape.dual.parts), [tape.rows], tape.cost.copy(), tape.dual.size
    for batch, penalty in _penalties(tape):
        parts.append((slice(size, size := size + penalty.size), penalty))
        maps.append(batch.argument)
        cost[batch.out] = 0.0
    matrix = sp.vstack([each.explicit(cost.size) for each in maps], format="csr")
    offset = np.concatenate([np.zeros(m.size) if m.offset is None else m.offset for m in maps])
    tape = replace(tape, dual=Stacked(size, parts), rows=AffineMap.of(matrix, offset))
    tape = pruned(replace(tape, domain_rows=None), tape.batches, cost, None)
    affine = tape.linear_rows and all(batch.quadratic for batch in tape.batches)
    return KKTInclusion(replace(tape, affine=affine))


def without_kinks(inclusion: KKTInclusion, found: Point | Rays) -> Point | Rays:
    """What was found for the restated program, as a point or as rays of the given one."""
    size, rows = inclusion.origin.size, inclusion.structure.dual.size
    if isinstance(found, Rays):
        return replace(found, at=found.at[:size], y=None if found.y is None else found.y[:rows])
    z, step = found.z[:size], np.broadcast_to(found.step, found.z.shape)[:size]
    extra = np.zeros(found.z.size - size)
    inverse = found.inverse and found.inverse.through(
        size, lambda residual: np.append(residual, extra), lambda move: move[:size]
    )
    inner = found.inner and Candidate(*(each[:size] for each in found.inner))
    return Point(z, inclusion.F(z), found.w[:size], step, inverse, inner)
