"""An affine F as one matrix. For tall data that is the Gram matrix; for small models, one call."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmi.inclusion.base import Inclusion
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.linalg import curvature_matrix, is_low_rank
from conicmi.operators.arrays import Array, Step


class Fused(Inclusion):
    """F(z) = Kz + q, with the resolvent of the inclusion that it stands for."""

    def __init__(self, inclusion: KKTInclusion, matrix: Any, seconds: float) -> None:
        self.inclusion, self.matrix, self.seconds = inclusion, matrix, seconds
        self.offset = inclusion.F(np.zeros(inclusion.start.size))

    def F(self, z: Array) -> Array:
        return self.matrix @ z + self.offset

    def resolvent(self, z: Array, step: Step) -> Array:
        return self.inclusion.resolvent(z, step)


def price(inclusion: KKTInclusion) -> float:
    """The nominal seconds that forming K takes; inf where it would not be cheaper to apply."""
    structure, size = inclusion.structure, inclusion.start.size
    small = structure.entries < 5000
    tall = 2e-10 * size**2 < 0.3 * structure.seconds and structure.entries < 5e7
    if not structure.affine or not (small or tall):
        return np.inf
    return 4e-3 + structure.entries * (4e-8 + 5e-11 * size)


def fuse(inclusion: KKTInclusion) -> Fused | None:
    """The fused form, if it is cheaper to apply."""
    structure, n = inclusion.structure, inclusion.primal_size
    linear = structure.at(structure.origin).linearize(inclusion.origin[n:])
    if is_low_rank(linear.curvature):
        return None
    square = curvature_matrix(linear.curvature) if linear.curvature else sp.csr_array((n, n))
    above, below = linear.adjoint.tocsr().T, -linear.jacobian.tocsr()
    dense = 2e-6 + 2e-10 * inclusion.start.size**2
    sparse = 6e-6 + 1e-9 * (square.size + above.size + below.size)  # the stored entries
    if min(dense, sparse) >= structure.seconds:
        return None
    if dense < sparse:
        matrix = np.zeros((inclusion.start.size,) * 2)
        matrix[:n, :n] = square if isinstance(square, np.ndarray) else square.toarray()
        matrix[:n, n:], matrix[n:, :n] = above.toarray(), below.toarray()
    else:
        matrix = sp.block_array([[sp.csr_array(square), above], [below, None]], format="csr")
    seconds = inclusion.seconds - structure.seconds + min(dense, sparse)
    return Fused(inclusion, matrix, seconds)
