"""What the caller sees of an interior point."""

from __future__ import annotations

from dataclasses import dataclass

from conicmi.operators.arrays import Array
from conicmi.solvers.interior.state import State

_PROMISING = 1e-3  # the error below which a ray is worth checking
_LATE = 1e-5  # and the one below which a point is worth making complementary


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


def report(state: State, rays: tuple[float, float], leaning: float) -> Iterate:
    """A state in the user's terms.

    A late point of curved cones is made exactly complementary, in the metric of the scaled
    problem. A small `leaning` moves the normals rather than x and y to get there.
    """
    model, structure = state.model, state.model.structure
    x, y = model.x(state.v), model.y(state.z)
    normal_x = model.normal_x(state.z)
    normal_y = model.normal_y(state.v, state.residual[model.n :])
    ray_x = x if rays[0] < _PROMISING else None
    ray_y = model.ray_y(state.z) if rays[1] < _PROMISING else None
    if state.error < _LATE and model.cones.linear < model.cones.size:
        balance = state.dual_size / state.primal_size
        x_step, y_step = model.steps[0] * (leaning / balance), model.steps[1] * (leaning * balance)
        u, w = x + x_step * normal_x, y + y_step * normal_y
        x, y = structure.primal.prox(u, x_step), structure.dual.conjugate_prox(w, y_step)
        normal_x, normal_y = (u - x) / x_step, (w - y) / y_step
    return Iterate(x, y, normal_x, normal_y, float(state.error), ray_x, ray_y)
