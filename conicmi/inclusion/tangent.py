"""The inclusion near a certified point, to first order.

A pair (z, n) in the graph of B is a function of w = z + step·n: z is the resolvent of w, and n is
what that leaves. So the certificate F(z) + n is a function of w too, Robinson's normal map, and a
Newton step on the inclusion is a linear solve with its derivative.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np

from conicmi.inclusion.base import Inverse, Point
from conicmi.inclusion.eigenblocks import EigenBlock, eliminable, solve_around
from conicmi.inclusion.reverse import ReversibleSweep
from conicmi.inclusion.sweep import Sweep
from conicmi.linalg import BlockDiagonal, Eigen, KKTSystem
from conicmi.linalg.products import same
from conicmi.operators.arrays import Array
from conicmi.operators.jacobians import Blocks, Diagonal, Jacobian, LowRank, Repeated
from conicmi.operators.stacked import Entries

SHIFT = 1e-9  # makes the factor quasi-definite; Krylov steps remove its effect
_BLOCK_WORK = 3e7  # the most operations spent on diagonalizing the blocks of one Jacobian
_BLOCK_ENTRIES = 3e6  # the most entries of a Hessian that is known only by its products
_FEW = 12  # terms of rank one that Krylov steps make up for
_NARROW = 8  # up to this width a block is formed whatever its structure
_MOST_BYTES = 2e9
_KEPT_SECONDS = 0.02  # a factor this quick holds little memory, and costs less than its analysis

Parts: TypeAlias = list[tuple[Entries, Jacobian]]


class Tangent:
    """The normal map's derivative, in units where every step is 1.

    It acts on dw/√step and gives √step times the change in the certificate. Where `transposed` is
    asked for, ∂Φ/∂x is transposed; with the sign of y flipped, that is the transpose of F'.
    """

    def __init__(self, sweep: Sweep, point: Point) -> None:
        self.sweep, self.tape, self.n = sweep, sweep.tape, sweep.n
        tape, n, w = self.tape, self.n, point.w
        self.step = step = np.broadcast_to(point.step, w.shape)
        self.y, self.root = point.z[n:], np.sqrt(step)
        self.primal = by_part(tape.primal, w[:n], step[:n])
        self.dual = by_part(tape.dual, w[n:] / step[n:], 1 / step[n:])
        self._change = sweep.tangent(self.y)

    def moves(self, u: Array) -> Array:
        """The part of a change of w that goes to z."""
        return _moves(self.primal, self.dual, u, self.n)

    def change(self, dz: Array, transposed: bool = False) -> Array:
        """F's derivative along dz, in the inclusion's own units."""
        n, change = self.n, np.empty(dz.size)

        def respond(dg: Array) -> Array:
            change[n:] = -dg
            return dz[n:]

        change[:n] = (self._reversed if transposed else self._change)(dz[:n], respond)
        return change

    @cached_property
    def _reversed(self) -> Callable[[Array, Callable[[Array], Array]], Array]:
        if self.tape.symmetric:
            return self._change
        assert isinstance(self.sweep, ReversibleSweep)
        return self.sweep.cotangent(self.y)

    def __call__(self, u: Array, transposed: bool = False) -> Array:
        moved = self.moves(u)
        return self.root * self.change(self.root * moved, transposed) + (u - moved)

    def inverse(self, seconds: float, complete: bool = False) -> Callable[..., Array] | None:
        """Nearly the inverse, by a new factor; None if that would take more nominal seconds."""
        factor = self.factor(seconds, complete)
        return factor and self.by(factor.solve, self._factored(complete))

    def _factored(self, complete: bool) -> tuple[Parts, Parts]:
        return (
            (self.primal, self.dual) if complete else (_trimmed(self.primal), _trimmed(self.dual))
        )

    def factor(self, seconds: float, complete: bool = False) -> Inverse | None:
        """That factor, which solves for dz.

        A `complete` factor holds the terms of rank one in wide blocks, however few or many, and
        eliminates large matrix blocks. Any other lasts only until the next one of the same tape,
        which takes over its analysis if it would have made the same.
        """
        tape, n, step = self.tape, self.n, self.step
        if not 1e-9 * tape.entries < seconds:
            return None
        factored = self._factored(complete)
        linearized = cache(lambda: self.sweep.linearize(self.y))
        apart = eliminable(self.primal, self.dual, step, n, linearized) if complete else []
        primal = _resistance(_without(factored[0], apart), step[:n], False, complete)
        dual = primal and _resistance(_without(factored[1], apart), step[n:], True, complete)
        if primal is None or dual is None:
            return None
        linear = linearized()
        if any(_is_too_wide(term.middle) for term in linear.curvature):
            return None
        for block in apart:
            block.couple(linear.jacobian, (primal if block.conjugate else dual)[1], SHIFT)
        if (seconds := seconds - sum(block.seconds for block in apart)) < 0:
            return None
        for block in apart:
            if block.others.size and block.give.size:
                parts: Any = (primal if block.conjugate else dual)[0].parts
                parts.append((block.others, block.complement()))
        blocks = linear.curvature, linear.jacobian, primal[0], dual[0]
        options: dict[str, Any] = {"columns": primal[1], "rows": dual[1]}
        options["shift"] = SHIFT / step[:n], SHIFT / step[n:]
        key = [seconds, primal[1], dual[1]]
        before, system = ([], None) if complete else tape.matrices.pop("tangent", ([], None))
        if system is None or not same(key, before):
            system = KKTSystem(symmetric=tape.symmetric, once_within=seconds / 2)
        try:
            cost = system.cost(*blocks, **options)
            if cost.seconds > seconds or cost.bytes > _MOST_BYTES:
                return None
            system.factor()
        except (np.linalg.LinAlgError, MemoryError):
            return None
        if cost.seconds < _KEPT_SECONDS and not complete:
            tape.matrices["tangent"] = key, system

        def solve(target: Array, transposed: bool = False) -> Array:
            return np.concatenate(solve_around(system, apart, target[:n], -target[n:], transposed))

        return Inverse(solve, step.size, cost.bytes)

    def by(
        self, solve: Callable[..., Array], parts: tuple[Parts, Parts] | None = None
    ) -> Callable[..., Array]:
        """Nearly the inverse, by a solver for dz. It may stand for other Jacobians of the parts."""
        n, factored = self.n, parts or (self.primal, self.dual)

        def inverse(image: Array, *transposed: bool) -> Array:
            dz = solve(target := image / self.root, *transposed)
            # w moves by their sum, but each is accurate only where the resolvent gives it a share.
            # This blend drops the one whose share is zero, and is the sum wherever both are right.
            moved, given = dz / self.root, self.root * (target - self.change(dz, *transposed))
            shared = _moves(*factored, moved + given, n)
            return given + shared + 2 * _moves(*factored, moved - shared, n)

        return inverse


def _moves(primal: Parts, dual: Parts, u: Array, n: int) -> Array:
    result = u.copy()
    for entries, jacobian in primal:
        result[:n][entries] = jacobian @ u[:n][entries]
    for entries, jacobian in dual:
        result[n:][entries] -= jacobian @ u[n:][entries]
    return result


def _trimmed(parts: Parts) -> Parts:
    """The parts without the few terms of rank one that would fill a wide block."""

    def base(jacobian: Any) -> Jacobian:
        return Diagonal(np.broadcast_to(jacobian.base, (jacobian.count, jacobian.width)).ravel())

    return [(entries, base(each) if _is_trimmed(each) else each) for entries, each in parts]


def _without(parts: Parts, apart: list[EigenBlock]) -> Parts:
    """The parts with the entries of eliminated blocks held still."""
    still = {id(b.jacobian): Diagonal(np.full(b.entries.size, float(b.conjugate))) for b in apart}
    return [(entries, still.get(id(jacobian), jacobian)) for entries, jacobian in parts]


def _is_too_wide(hessian: Jacobian) -> bool:
    structured = isinstance(hessian, Diagonal | Blocks | LowRank | Repeated)
    return not structured and hessian.count * hessian.width**2 > max(
        _BLOCK_ENTRIES, _NARROW**2 * hessian.count
    )


def _is_trimmed(jacobian: Jacobian) -> bool:
    wide = jacobian.width > _NARROW
    return isinstance(jacobian, LowRank) and wide and jacobian.weights.size <= _FEW


def by_part(function: Any, point: Array, step: Array) -> Parts:
    """The Jacobian of each part's prox, with its entries."""
    jacobians = function.jacobians(point, step)
    return [(entries, each) for (entries, _), each in zip(function.parts, jacobians, strict=True)]


def _resistance(
    parts: Parts, step: Array, conjugate: bool, complete: bool
) -> tuple[BlockDiagonal, Array] | None:
    """B's derivative and the entries that can move at all. None if a block is too wide to form."""
    shares = np.ones(step.size)
    blocks: list[tuple[Entries, Jacobian]] = []
    for entries, jacobian in parts:
        wide = jacobian.width > _NARROW
        if isinstance(jacobian, Diagonal):
            own = jacobian.entries
        elif isinstance(jacobian, LowRank) and wide and complete:
            shares[entries], terms = _low_rank_resistance(jacobian, step[entries], conjugate)
            blocks.append((entries, terms))
            continue
        elif wide and jacobian.count * jacobian.width**3 > _BLOCK_WORK:
            return None
        else:
            values, vectors = jacobian.spectrum()
            values = (1 - values if conjugate else values).clip(SHIFT, 1.0)
            odds = (1 - values) / (values * step[entries].reshape(values.shape))
            blocks.append((entries, Eigen(vectors, odds)))
            continue
        shares[entries] = 1 - own if conjugate else own
    moving = shares > SHIFT**2
    diagonal = np.maximum(1 - shares, 0.0) / (np.where(moving, shares, 1.0) * step)
    return BlockDiagonal(diagonal, blocks), moving


def _low_rank_resistance(jacobian: LowRank, step: Array, conjugate: bool) -> tuple[Array, LowRank]:
    """The shares on the diagonal, and the terms that Woodbury's identity adds to their inverse."""
    base = np.broadcast_to(jacobian.base, (jacobian.count, jacobian.width))
    base, weights = (1 - base, -jacobian.weights) if conjugate else (base, jacobian.weights)
    vectors = jacobian.vectors * (weights != 0)[:, :, None]
    base = np.where(vectors.any(axis=1), np.maximum(base, SHIFT), base)
    roots = np.sqrt(np.where(base > 0, base, 1.0))[:, None, :]
    basis, triangle = np.linalg.qr((vectors / roots).mT)
    values, rotation = np.linalg.eigh((triangle * weights[:, None, :]) @ triangle.mT)
    odds = (1 / np.maximum(1 + values, SHIFT) - 1) / step[:: jacobian.width, None]
    terms = (basis @ rotation).mT / roots * (base > 0)[:, None, :]
    return base.ravel(), LowRank(np.zeros((jacobian.count, 1)), terms, odds)
