"""The entry point: price the interior steps for a problem, and then take them."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from conicmi.operators.arrays import Array
from conicmi.solvers.interior.lifting import NoConicForm
from conicmi.solvers.interior.model import Model
from conicmi.solvers.interior.newton import Newton
from conicmi.solvers.interior.path import advance
from conicmi.solvers.interior.start import start
from conicmi.solvers.interior.state import State
from conicmi.solvers.interior.tune import T
from conicmi.solvers.structure import Structure

_MOST_STEPS = 300
_PROMISING = 1e-3  # the error below which a ray is worth checking


@dataclass(frozen=True)
class Iterate:
    """One interior point in the structure's own terms.

    `normal_x` is nearly in ∂P(x) and `normal_y` nearly in ∂h*(y). `error` is the relative KKT
    error of the scaled problem. The rays are unchecked candidates: `ray_y` for a certificate of
    infeasibility and `ray_x` for one of unboundedness.
    """

    x: Array
    y: Array
    normal_x: Array
    normal_y: Array
    error: float
    ray_x: Array | None
    ray_y: Array | None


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
        state, progress = None, _Progress()
        for count in range(_MOST_STEPS):
            try:
                with np.errstate(all="ignore"):
                    state, guess, step = advance(state or start(self._model, self._newton), self._newton)
                    error, rays = state.error, state.ray_errors()
                    if not np.isfinite(error):
                        return
                    iterate = self._iterate(guess, min(error, guess.error), rays)
            except (np.linalg.LinAlgError, MemoryError):
                if T("v", 0):
                    import traceback; traceback.print_exc(1)
                return
            if T("v", 0):
                N = self._newton
                print(f"{count:3d} a={step:.3f} err={error:.1e} rx={state.stationarity:.1e} rz={state.infeasibility:.1e} mu={state.mu:.1e} k={state.kappa:.1e} X={state.primal_size:.1e} Z={state.dual_size:.1e} ref={N.first_error:.0e}>{N.error:.0e} solves={N.solves} d={N.used[0]:.0e},{N.used[1]:.0e},{N.damping:.0e} rays={rays[0]:.0e},{rays[1]:.0e} {N.reduced.system.route}")
            yield iterate
            if progress.ended(state, error, rays) or time.monotonic() > (deadline or np.inf):
                return

    def _iterate(self, state: State, error: float, rays: tuple[float, float]) -> Iterate:
        model, x = self._model, self._model.x(state.v)
        y, normal_x = model.y(state.z), model.normal_x(state.z)
        normal_y = model.normal_y(state.v, state.residual[model.n :])
        if error < T("pure", 1e-5):
            theta = T("theta", 1e-2) if T("thp", 0) == 0 else max(error, 1e-14) ** T("thp", 0)
            balance = state.dual_size / state.primal_size
            x_step, y_step = model.steps[0] * (theta / balance), model.steps[1] * (theta * balance)
            u, w = x + x_step * normal_x, y + y_step * normal_y
            x, y = model.structure.primal.prox(u, x_step), model.structure.dual.conjugate_prox(w, y_step)
            normal_x, normal_y = (u - x) / x_step, (w - y) / y_step
        return Iterate(
            x,
            y,
            normal_x,
            normal_y,
            float(error),
            x if rays[0] < _PROMISING else None,
            model.ray_y(state.z) if rays[1] < _PROMISING else None,
        )


class _Progress:
    """Ends the steps once neither the error nor a ray has improved for a while."""

    def __init__(self) -> None:
        self.best, self.idle = np.full(5, np.inf), 0

    def ended(self, state: State, error: float, rays: tuple[float, float]) -> bool:
        now = np.array([error, *rays, state.mu, state.feasibility + 1e-9])
        better = now < 0.8 * self.best
        self.best[better] = now[better]
        self.idle = 0 if better.any() else self.idle + 1
        patience = 5 if self.best[:3].min() < 1e-8 else 25 if state.model.affine else 60
        return self.idle >= patience or (error < 1e-15 and state.mu < 1e-26) or (min(rays) < 1e-17 and state.model.affine)
