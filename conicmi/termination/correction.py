"""Newton's correction of a candidate, and what it shows of the candidate's error."""

from __future__ import annotations

import math

import numpy as np

from conicmi.inclusion.base import Candidate, Inverse, Point
from conicmi.inclusion.tangent import Tangent
from conicmi.operators.arrays import Array, inner
from conicmi.termination.newton import Step, newton_step, norm
from conicmi.termination.sizes import COARSE, ROUNDING, Sizes

LEFT = 1e-3  # times rtol: what Newton's method may leave of each entry
POINT = 10.0  # times rtol: how far an equilibrium may be from the candidate
_GOAL = 0.1  # times rtol²: what it aims to leave, so that a faint direction cannot hide
_STEPS = 3  # further ones follow only when a step crossed a kink


def first_order_gap(sizes: Sizes, point: Point) -> float:
    """What the violations of the rows are worth, and what they hide of the penalties."""
    n, dual = sizes.n, sizes.sweep.tape.dual
    if n == point.z.size:
        return 0.0
    hidden = abs(dual.value(-point.F[n:]) - dual.value(point.normal[n:]))
    return max(inner(np.abs(point.z[n:]), np.abs(point.residual[n:])), hidden)


def unresolved_gap(x: Array, residual: Array) -> float:
    """What a residual of stationarity is worth if the solution may be as far as x is long."""
    worth = x * residual[: x.size]
    return max(abs(worth.sum()), norm(worth))


def negligible(sizes: Sizes, rtol: float) -> Array:
    """The residual of each entry in which no faint direction can hide."""
    return _GOAL * rtol**2 * sizes.net + sizes.rounding


class Correction:
    """Newton steps from a point, until nothing but rounding is left or they cannot go on.

    `misses` is the error that they show, in tolerances and entry by entry, and `change` the error
    of the value. `leftover` is what no step could remove. `reached` is a better candidate, if any.
    """

    def __init__(self, sizes: Sizes, rtol: float, thorough: bool, at_hand: Inverse | None) -> None:
        self.sizes, self.rtol, self.start, self.at_hand = sizes, rtol, sizes.point, at_hand
        own = np.abs(sizes.point.residual)
        self.linear = sizes.inclusion.structure.polyhedral
        self.limit = limit = self._limit()
        goal = np.minimum(negligible(sizes, rtol), limit)
        self.goal = goal = np.minimum(goal, LEFT * COARSE * sizes.net)
        self.reached: Candidate | None = None
        self.misses = self.leftover = np.zeros(own.size)
        self.change, self.evaluations = 0.0, 0
        if (own <= goal).all() and self._is_settled():
            return
        steps, least = self._follow()
        if steps[0].exact:
            self.leftover = min(np.abs(steps[0].leftover), own, key=lambda r: (r / limit).max())
            # Newton's method ends on a piecewise linear problem, so its solution must be found.
            self.misses = least if self.linear else self.leftover / limit
        moves = self._moves(steps, thorough)
        self.misses = self.misses if self.misses.max() >= moves.max(initial=0.0) else moves

    @property
    def resolved(self) -> bool:
        """Whether nothing is known to be left in which a faint direction could hide."""
        return bool((self.leftover <= self.goal).all())

    def _is_settled(self) -> bool:
        """Whether a residual within the goal needs no step.

        At rounding level it makes the point the exact solution for data within rounding. Where F
        is affine and there is a value, only a very far solution could make more of it.
        """
        sizes, residual = self.sizes, self.start.residual
        if sizes.value is not None and sizes.sweep.tape.affine:
            if self.linear:
                return True
            allowed = sizes.allowed(self.rtol, thorough=False)[1]
            if unresolved_gap(self.start.z[: sizes.n], residual) <= LEFT * allowed:
                return True
        return bool((np.abs(residual) <= ROUNDING * sizes.terms).all())

    def _limit(self) -> Array:
        """What Newton's method may leave of each entry.

        On a curved cone it may stop short, for want of strict complementarity. What is left of a
        linear row or an operator is a conflict however far the origin, so that is small in the
        user's units too. An equilibrium has no value that would show what a leftover is worth, so
        a linear one may leave next to nothing.
        """
        sizes, tape, n = self.sizes, self.sizes.inclusion.structure, self.sizes.n
        shares = LEFT * sizes.net if tape.separable else sizes.usual.copy()
        if tape.separable or not sizes.stake or sizes.value is None:
            linear = tape.dual.mixing() == 1
            shares[n:][linear] = np.minimum(shares[n:][linear], 1.0)
        if sizes.value is None:
            shares[:n] = np.minimum(shares[:n], 1.0)
            shares *= self.rtol / LEFT if self.linear else 1.0
        return self.rtol * shares + sizes.rounding

    def _follow(self) -> tuple[list[Step], Array]:
        """The steps, and the least residual that was seen, in units of the limit."""
        problem, root, point, steps = self.sizes.inclusion, self.sizes.root, self.start, []
        sweep, least = self.sizes.sweep, np.abs(point.residual) / self.limit
        astray = max(least.max(), 1.0) / math.sqrt(self.rtol)
        for _ in range(_STEPS):
            tangent = Tangent(sweep, point)
            step = newton_step(problem, tangent, point.residual, self.goal, self.at_hand)
            steps.append(step)
            self.at_hand = self.at_hand if step.borrowed else None
            self.evaluations += step.products
            if not (step.exact and step.dw.any()):
                break
            w = point.w + step.dw
            z = problem.resolvent(w, point.step)
            if not self.linear and norm((z - point.z - step.dz) / root) <= LEFT * norm(
                step.dz / root
            ):
                # The step crossed no kink, so F holds no surprise where it ends.
                if (np.abs(step.leftover) / self.limit).max() < least.max() / 2:
                    self.reached = Candidate(z, (w - z) / point.step)
                break
            point, self.evaluations = Point(z, problem.F(z), w, point.step), self.evaluations + 1
            sweep, remainder = problem.at(z), self._remainder(point)
            if remainder.max() <= least.max():
                least, self.reached = remainder, point.candidate
            if not 1 < remainder.max() < astray:
                break
        return steps, least

    def _remainder(self, point: Point) -> Array:
        remainder = np.abs(point.residual) / self.limit
        if remainder.max() <= 1:
            return remainder
        of_normal = np.abs(point.w) / point.step * (point.normal != 0)
        return np.abs(point.residual) / (
            self.limit + ROUNDING * (self.sizes.sensitivity + of_normal)
        )

    def _moves(self, steps: list[Step], thorough: bool) -> Array:
        """How far the steps move the value or, if there is none, each entry of x, in tolerances."""
        sizes, n, start = self.sizes, self.sizes.n, self.start
        moved = np.abs(sum(step.dz[:n] for step in steps))
        if sizes.value is None:
            return moved / (POINT * self.rtol * sizes.lengths + 8 * ROUNDING * sizes.grain)
        blocks = slice(n), slice(n, None)
        change = sum(abs(inner(s.residual[block], s.dz[block])) for s in steps for block in blocks)
        unresolved = min(
            unresolved_gap(start.z[:n], r) for r in (steps[0].leftover, start.residual)
        )
        self.change = change = first_order_gap(sizes, start) + change + unresolved
        allowed = sizes.allowed(self.rtol, thorough)[1]
        allowed = allowed if change <= allowed else sizes.allowed(self.rtol, True)[1]
        worth = moved * np.abs(start.residual[:n]) + 1e-300
        return worth / worth.max(initial=0.0) * (change / allowed if allowed else math.inf)
