"""What the driver watches for: a stall, an escape, and a lack of monotonicity."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from conicmi.errors import NotMonotoneError
from conicmi.inclusion.base import Inclusion, Point, Rays
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.methods.base import Method, Run
from conicmi.operators.arrays import Array
from conicmi.presolve import Presolved
from conicmi.termination.certificates import (
    Certificate,
    examine,
    is_beyond,
    is_promising,
    out_of_reach,
)

_ROUNDED = 1e-4  # far out, the terms of F cancel, and this much of them counts as F's size


class Stall:
    """A solve has stalled when it has tripled its effort without halving its error.

    It first waits for the cost of the method's `patience` in evaluations, or ten times that if the
    solve has `max_iters` or a `time_limit`.
    """

    def __init__(self, method: Method, run: Run, patient: bool) -> None:
        self.work, self.began = run.work, run.work.effort
        self.patience = method.patience * run.inclusion.seconds * (10 if patient else 1)
        self.target, self.since, self.steps = math.inf, run.work.effort, run.work.newton_steps
        self.limit = math.inf if patient else 100 * self.patience

    def reached(self) -> bool:
        work = self.work
        self.target = max(self.target, work.least / 2)  # the least error rises if it is revised
        if work.error < self.target:
            self.target, self.since, self.steps = work.error / 2, work.effort, work.newton_steps
        if (
            0 < work.newton_steps - self.steps < 100
            and work.effort - self.since < 20 * self.patience
        ):
            return False  # Newton steps are costly, and their progress comes late
        waited = work.effort - self.since
        tired = work.effort - self.began > self.limit
        return tired or waited > max(self.patience, 2 * (self.since - self.began))


class Escape:
    """Tries the rays that a method offers and, now and then, the drift of its iterates."""

    def __init__(self, problem: KKTInclusion, presolved: Presolved, run: Run) -> None:
        self.problem, self.presolved, self.work = problem, presolved, run.work
        self.anchor, self.due, self.error = run.start, run.work.evaluations + 20, math.inf
        assert isinstance(run.inclusion, KKTInclusion)
        self.inclusion, self.curved_due = run.inclusion, 0.0

    def examine(self, item: Point | Rays) -> Certificate | None:
        work, n = self.work, self.presolved.tape.primal.size
        if isinstance(item, Rays):
            if item.y is not None and not (self.problem.structure.linear_rows or item.thorough):
                # A ray for curved constraints takes Newton steps to check, so few are tried.
                if work.newton_steps < self.curved_due:
                    return self._try(replace(item, y=None))
                self.curved_due = 1.15 * work.newton_steps
            return self._try(item)
        far = self._far(item)
        if work.evaluations < self.due and not far:
            return None
        drift, converging = item.z - self.anchor, work.error < self.error / 4 and not far
        self.anchor, self.due, self.error = item.z, int(1.3 * work.evaluations) + 20, work.error
        found = None if converging else self._try(Rays(item.z, drift[:n], drift[n:]))
        if found and found.status == "unbounded" and is_beyond(self.inclusion, item.z):
            found = replace(found, final=True)
        return found if far is None or (found and found.proved) else far

    def _try(self, rays: Rays) -> Certificate | None:
        if rays.x is None and rays.y is None:
            return None
        if self.presolved.undos and not is_promising(self.inclusion, rays):
            return None
        return examine(self.problem, self.presolved.rays(rays))

    def _far(self, point: Point) -> Certificate | None:
        """A program may approach its value without end, but an equilibrium must be somewhere."""
        inclusion, stated = self.inclusion, self.problem.structure
        if stated.symmetric:
            return None
        if (found := out_of_reach(inclusion, point, inclusion.origin)) is None:
            return None
        return replace(found, ray=self.presolved.rays(Rays(point.z, found.ray, None)).x)  # type: ignore[arg-type]


def check_monotone(inclusion: Inclusion, first: Point, second: Point) -> None:
    """Raise if ⟨ΔF, Δz⟩ is negative by more than rounding can explain."""
    move, change = second.z - first.z, second.F - first.F
    inner = float(move @ change)
    if not inner < 0 or np.abs(move).max() <= 1e-5 * np.abs(second.z).max():
        return
    sizes = np.abs(first.F) + np.abs(second.F)
    if isinstance(inclusion, KKTInclusion):
        sizes += inclusion.scaling.own + sum(_rounding(inclusion, p.z) for p in (first, second))
    spread = float(np.linalg.norm(move) * np.linalg.norm(change))
    if inner < -1e-4 * spread - 1e-9 * float(np.abs(move) @ sizes):
        raise NotMonotoneError(
            f"{inclusion.culprit()} is not monotone: between two iterates, "
            f"⟨F(a) - F(b), a - b⟩ = {inner:.3g} < 0. The method needs convex costs and a "
            "monotone operator; check the signs and any claim of convexity"
        )


def _rounding(inclusion: KKTInclusion, z: Array) -> Array:
    """The size that terms which cancel lend to each entry of F."""
    n, sweep = inclusion.primal_size, inclusion.at(z)
    grain, y = inclusion.structure.grain(z[:n]), z[n:]
    terms = sweep.gradient_sizes(y, grain=grain) + sweep.sensitivity(y, grain)
    return _ROUNDED * np.concatenate([terms, sweep.g_sizes(grain)])
