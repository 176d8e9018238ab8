"""The arithmetic of a step in compiled loops, where F is affine and every barrier is a box's.

That covers linear and quadratic programs, hinges, absolute values and complementarity problems. The
steps are those of `Newton`, which takes them itself in an install that had no C compiler.
"""

from __future__ import annotations

import numpy as np

from conicmi.methods.interior.iterate import Aim, Direction, Steps
from conicmi.methods.interior.newton import Newton
from conicmi.operators.arrays import Array
from conicmi.operators.barriers.base import Ends

try:
    from conicmi.methods.interior import box_loops
except ImportError:
    COMPILED = False
else:
    COMPILED = True

_STALE = 1e-6  # F is followed by its slope, and evaluated anew when μ has fallen by this factor


def for_boxes(newton: Newton) -> Newton:
    """The compiled arithmetic if it applies, and else the given one."""
    iterate = newton.iterate
    if not (COMPILED and iterate.problem.structure.affine and iterate.degree) or iterate.kappa:
        return newton
    found = [ends for part in iterate.parts if (ends := part.barrier.ends())]
    return _BoxNewton(newton, found) if len(found) == len(iterate.parts) else newton


class _BoxNewton(Newton):
    """Keeps the pairs of all barriers in one list, and leaves the barriers themselves behind."""

    def __init__(self, newton: Newton, found: list[Ends]) -> None:
        super().__init__(iterate := newton.iterate, newton.regularization)
        places, floor = np.arange(self.size), np.zeros(self.size)
        turned, pairs = np.zeros(self.size, dtype=np.uint8), []
        for (entries, _, _), ends in zip(iterate.parts, found, strict=True):
            floor[entries], turned[entries] = ends.floor, ends.turned
            pairs.append(
                (places[entries][ends.entries], ends.weights, ends.slacks, ends.multipliers)
            )
        index, weights, slacks, multipliers = map(np.concatenate, zip(*pairs, strict=True))
        ends = Ends(index, weights, slacks, multipliers, floor)
        self.loops = box_loops.BoxLoops(iterate, self.regularization, ends, turned)
        self.base_mu = iterate.mu

    def linearize(self) -> None:
        self.loops.linearize()

    def factor(self) -> None:
        self.regularization.factor(self.iterate, self.loops.factor)

    def predictor(self, refine: bool) -> Direction:
        self.loops.weigh(*self.regularization.begin(self.iterate))
        return self._toward(self.loops.aim(0.0, None), refine)

    def corrector(self, sigma: float, predictor: Direction | None) -> Direction:
        return self._toward(
            self.loops.aim(sigma * self.iterate.mu, predictor.moves[0] if predictor else None)
        )

    def recentred(self, direction: Direction, wishes: Steps, target: float) -> Direction:
        aim = direction.aim.parts[0]
        return self._toward(self.loops.recentred(aim, direction.moves[0], wishes, target))

    def _toward(self, aim: Array, refine: bool = True) -> Direction:
        dz, dnormal, move = self.loops.direction(aim, refine and not self.regularization.clean)
        return Direction(dz, dnormal, [move], 0.0, 0.0, Aim(1.0, [aim]))

    def reach(self, direction: Direction, least: float, separate: bool) -> Steps:
        primal, dual = self.loops.reach(direction.moves[0], least)
        return (primal, dual) if separate else (max(primal, dual),) * 2

    def take(self, direction: Direction, steps: Steps) -> None:
        iterate, loops = self.iterate, self.loops
        iterate.z, iterate.normal, iterate.gap = loops.advance(
            direction.dz, direction.dnormal, direction.moves[0], steps
        )
        iterate.mu = iterate.gap / iterate.degree
        if iterate.mu < _STALE * self.base_mu:
            self.base_mu = iterate.mu
            loops.rebase(iterate.problem.F(iterate.z))
        iterate.sizes, iterate.misses = loops.measure()
