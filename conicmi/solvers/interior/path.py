"""Mehrotra's predictor-corrector step along the central path."""

from __future__ import annotations

import numpy as np

from conicmi.solvers.interior.finish import finish, natural_error
from conicmi.solvers.interior.newton import Newton
from conicmi.solvers.interior.state import Direction, State
from conicmi.solvers.interior.tune import T

_SHORTEST = 1e-8


def advance(state: State, newton: Newton) -> tuple[State, State, float]:
    """The next point, and the best guess of the solution. Raises LinAlgError when there is none."""
    model, cones = state.model, state.model.cones
    model.linearize(state.w, state.values)
    cones.scale(state.s, state.z)
    centre = False
    if cones.linear < cones.size and state.error < T("end", 1e-7):
        newton.phase = getattr(newton, "phase", 0) + 1
        centre = newton.phase % (T("cen", 0) + 1) != 0
    for _ in range(3):
        newton.prepare(state)
        if centre:
            zero = 0 * state.s
            sigma = T("csig", 1)
            predictor = newton.direction(1 - sigma, cones.corrector(sigma * state.mu, zero, zero), state.kappa - sigma * state.mu, refine=False)
            reached = _longest(state, predictor, 1.0)
        else:
            predictor = newton.direction(1.0, state.s, state.kappa, refine=bool(T("refpred", 0)))
            reached = _longest(state, predictor, 1.0)
            sigma = max((1 - reached) ** T("pow", 3), T("minsig", 0))
        direction = _corrector(state, newton, predictor, sigma, 1.0)
        if newton.error < T("bad", 1e3) or newton.noise < newton.biases.max():
            break
        newton.stiffen()
    fraction = T("frac", 0.99) if cones.linear == cones.size else 0.9 + T("frac2", 0.09) * reached
    step = _admissible(state, direction, fraction)
    if step < T("short", 0.1) and cones.degree:
        # The second-order term is worthless where the predictor can hardly be followed.
        centring = _corrector(state, newton, predictor, max(sigma, 0.5), reached**2)
        if (other := _admissible(state, centring, fraction)) > step:
            direction, step, sigma = centring, other, max(sigma, 0.5)
    if model.affine:
        point = state.moved(direction, step)
    else:
        point, step = _line_search(state, direction, step, sigma)
    if cones.linear == cones.size and point.error < T("fin", 1e-5):
        return point, min(point, finish(state, newton, predictor), key=natural_error), step
    return point, point, step


def _corrector(
    state: State, newton: Newton, predictor: Direction, sigma: float, weight: float
) -> Direction:
    """Aim at σμ, and cancel this much of the predictor's second-order term."""
    dtau, target = predictor.dtau, sigma * state.mu
    ds, dz = predictor.ds + dtau * state.s, predictor.dz + dtau * state.z
    aim = state.model.cones.corrector(target, weight * ds, dz if weight == 1 else dz * (1 + 1e-15))
    aim_kappa = state.kappa - target + weight * dtau * (predictor.dkappa + dtau * state.kappa)
    return newton.direction(1 - sigma, aim, aim_kappa, refine=True)


def _longest(state: State, direction: Direction, fraction: float) -> float:
    """This fraction of the way to the boundary of the cones, or a full step if that is shorter."""
    least = max(fraction + direction.dtau, -direction.dkappa / (state.kappa or 1.0), 0.0)
    if not np.isfinite(least + direction.dw.sum()):
        return 0.0
    reach = state.model.cones.reach(direction.ds, direction.dz, least)
    return fraction / max(reach - direction.dtau, fraction)


def _admissible(state: State, direction: Direction, fraction: float) -> float:
    """The step, shortened until it ends in the neighbourhood of the central path."""
    cones, step = state.model.cones, _longest(state, direction, fraction)
    while step > _SHORTEST and cones.linear < cones.size:
        length = step / (1 + step * direction.dtau)
        s, z = state.s + length * direction.ds, state.z + length * direction.dz
        if cones.centred(s, z, s @ z / cones.degree):
            break
        step *= 0.85
    return step


def _line_search(state: State, direction: Direction, step: float, sigma: float) -> tuple[State, float]:
    """Backtrack until a bound on the duality gap falls."""
    n = state.v.size
    weights = 1 + np.abs(state.w) + np.abs(direction.dw) * step * T("dwt", 0)

    def merit(point: State) -> float:
        misses = point.residual
        return point.gap + np.linalg.norm(weights[:n]) * np.linalg.norm(misses[:n]) * T("mw", 1) + np.linalg.norm(weights[n:]) * np.linalg.norm(misses[n:]) * T("mw", 1)

    before = merit(state)
    while step > _SHORTEST:
        trial = state.moved(direction, step)
        if merit(trial) * (1 + step * direction.dtau) <= (1 - 0.01 * step * (1 - sigma)) * before:
            return trial, step
        step *= 0.5
    raise np.linalg.LinAlgError("no step reduces the residual")
