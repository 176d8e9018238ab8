"""The present point of the interior steps, and a direction from it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from conicmi.methods.interior.smoothed import Smoothed, largest
from conicmi.operators.arrays import Array, inner
from conicmi.operators.barriers.base import Move

Steps = tuple[float, float]  # of the primal side and of the dual side


class Aim(NamedTuple):
    """Remove this `share` of the residual, and meet the aim of each barrier.

    The embedding also reads the change that those ask of κ, and of the whole gap.
    """

    share: float
    parts: list[Array]
    kappa: float = 0.0
    gap: float = 0.0


class Direction(NamedTuple):
    """Changes of z, of the normal and inside each barrier; in the embedding, of κ and τ too."""

    dz: Array
    dnormal: Array
    moves: list[Move]
    dkappa: float
    dtau: float
    aim: Aim

    def length(self, step: float) -> float:
        """How far a step of the embedding moves the point that is divided by τ."""
        return step / (1 + step * self.dtau)


class Iterate:
    """z and a normal, strictly inside every barrier. Only F(z) + normal is not yet zero.

    In the homogeneous embedding all of it is divided by τ, and `kappa` is positive. Pairs of
    numbers are for the primal side, which is x and the slacks of g, and for the dual side.
    """

    def __init__(
        self, problem: Smoothed, guess: Array, normal: Array, margins: Array, anchor: Array
    ) -> None:
        """Start near the guesses, `margins` units inside. Sizes are measured from the anchor."""
        self.problem, self.parts, n = problem, problem.parts, problem.n
        self.degree = sum(part.barrier.degree for part in self.parts)
        self.kappa, self.anchor, self.forces = 0.0, anchor, np.abs(problem.anchored(anchor))
        self.least_mu = 0.0  # the smallest μ that the next step may aim at
        room = problem.units * np.repeat(margins, [n, guess.size - n])
        normal_room = problem.work * margins.prod() / room
        z, inside = guess.copy(), np.zeros(guess.size)
        for entries, barrier, _ in self.parts:
            z[entries], inside[entries] = barrier.start(
                guess[entries], normal[entries], room[entries], normal_room[entries]
            )
        self.place(z, inside, problem.F(z))

    def place(self, z: Array, normal: Array, F: Array) -> None:
        problem = self.problem
        self.z, self.normal, self.F, self.residual = z, normal, F, F + normal
        self.gap = self.kappa + sum(part.barrier.gap for part in self.parts)
        self.mu = self.gap / max(self.degree + (self.kappa > 0), 1)
        moved = np.abs(z - self.anchor)
        self.stake = float(inner(self.forces, moved))  # the size of the value's terms
        primal, dual = largest(moved / problem.units, problem.n)
        self.sizes, self.misses = (1 + primal, 1 + dual), problem.misses(self.residual)

    def embed(self) -> None:
        """Go on in the homogeneous embedding."""
        self.kappa = self.mu
        self.gap += self.kappa

    @property
    def infeasibility(self) -> float:
        """The larger of the two relative residuals; NaN if F is not finite."""
        rows, stationarity = self.misses[0] / self.sizes[0], self.misses[1] / self.sizes[1]
        return max(rows, stationarity) if rows + stationarity >= 0 else math.nan

    def advance(self, direction: Direction, steps: Steps) -> tuple[Array, Array]:
        """Move the barriers and κ. The caller goes on to `place` the z and normal returned."""
        for (_, barrier, dual), move in zip(self.parts, direction.moves, strict=True):
            barrier.advance(move, steps[dual], steps[not dual])
        self.kappa += steps[0] * direction.dkappa
        dz, dnormal = steps[0] * direction.dz, steps[1] * direction.dnormal
        if steps[0] != steps[1]:
            n = self.problem.n
            dz[n:], dnormal[n:] = steps[1] * direction.dz[n:], steps[0] * direction.dnormal[n:]
        return self.z + dz, self.normal + dnormal
