"""The entry point: price the interior steps for a problem, and then take them."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from conicmi.operators.arrays import Array
from conicmi.solvers.interior.iterate import Iterate, report
from conicmi.solvers.interior.lifting import NoConicForm
from conicmi.solvers.interior.model import Model
from conicmi.solvers.interior.newton import Newton
from conicmi.solvers.interior.path import advance, centre
from conicmi.solvers.interior.start import start
from conicmi.solvers.interior.state import State
from conicmi.solvers.interior.tune import T
from conicmi.solvers.structure import Structure

_MOST_STEPS = 300
_LATE = 1e-6
_LEANINGS = (1e-2, 1.0, 1e-4, 1e2)


def prepare(structure: Structure, x: Array, y: Array) -> Plan | None:
    """Plan interior steps. None if a part has no conic form or the factors would not fit.

    The point matters only to a nonlinear problem, where x has to lie in the domain.
    """
    if not x.size:
        return None
    try:
        with np.errstate(all="ignore"):
            model = Model(structure, x, y)
            return Plan(model, Newton(model)) if np.isfinite(model.constant).all() else None
    except (NoConicForm, MemoryError, np.linalg.LinAlgError):
        return None


class Plan:
    """A problem that is ready for interior steps. `seconds` is the nominal cost of one."""

    def __init__(self, model: Model, newton: Newton) -> None:
        self._model, self._newton = model, newton
        reduced = newton.reduced
        self.seconds = 3e-4 + reduced.factor_seconds + 5 * reduced.solve_seconds + model.cones.work
        if not model.affine:
            self.seconds += 2e-3 + model.condenser.seconds + 1e-7 * reduced.C.nnz

    def steps(self, deadline: float | None = None) -> Iterator[Iterate]:
        """One point for each Newton step, until progress ends or `time.monotonic` passes."""
        iterates = self._iterates()
        while deadline is None or time.monotonic() < deadline:
            try:
                with np.errstate(all="ignore"):
                    iterate = next(iterates)
            except (StopIteration, np.linalg.LinAlgError, MemoryError):
                return
            yield iterate

    def _iterates(self) -> Iterator[Iterate]:
        model, newton, progress = self._model, self._newton, _Progress()
        state = accurate = start(model, newton)
        with suppress(np.linalg.LinAlgError):
            for count in range(_MOST_STEPS):
                state, guess, step = advance(state, newton)
                if not np.isfinite(state.error):
                    break
                if newton.error < T("accu", 3) and T("deep", 1e-13) < state.error < accurate.error:
                    accurate = state
                rays = state.ray_errors()
                if T("v", 0):
                    N = newton
                    print(f"{count:3d} a={step:.3f} err={state.error:.1e} rx={state.stationarity:.1e} rz={state.infeasibility:.1e} mu={state.mu:.1e} k={state.kappa:.1e} X={state.primal_size:.1e} Z={state.dual_size:.1e} ref={N.first_error:.0e}>{N.error:.0e} solves={N.solves} d={N.used[0]:.0e},{N.used[1]:.0e},{N.damping:.0e} rays={rays[0]:.0e},{rays[1]:.0e} {N.reduced.system.route}")
                yield report(guess, rays, _LEANINGS[count % int(T("cyc", 1))])
                if progress.ended(state, rays):
                    break
        # Off the central path s and z are misaligned by about √μ, and on it only by μ.
        if model.cones.linear < model.cones.size and accurate.error < _LATE:
            for leaning in _LEANINGS * 2:
                accurate = centre(accurate, newton)
                if T("v", 0): print("centre", accurate.mu, accurate.error, leaning, newton.error)
                yield report(accurate, (np.inf, np.inf), leaning)


class _Progress:
    """Ends the steps once neither the error nor a ray has improved for a while."""

    def __init__(self) -> None:
        self.best, self.idle = np.full(5, np.inf), 0

    def ended(self, state: State, rays: tuple[float, float]) -> bool:
        error = state.error
        now = np.array([error, *rays, state.mu, state.feasibility + 1e-9])
        better = now < 0.8 * self.best
        self.best[better] = now[better]
        self.idle = 0 if better.any() else self.idle + 1
        patience = 5 if self.best[:3].min() < 1e-8 else 25 if state.model.affine else 60
        return self.idle >= patience or (error < 1e-15 and state.mu < 1e-26) or (min(rays) < 1e-17 and state.model.affine)
