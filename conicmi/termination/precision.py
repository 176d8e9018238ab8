"""Whether the rounding error that a verdict forgave is too much to decide anything."""

from __future__ import annotations

import numpy as np

from conicmi.inclusion.tangent import Tangent
from conicmi.operators.arrays import Array
from conicmi.termination.correction import LEFT, POINT
from conicmi.termination.newton import newton_step, norm
from conicmi.termination.sizes import COARSE, EPS, Sizes

_BEYOND = 1e3  # times the rounding of the data


def doubts(
    sizes: Sizes, rtol: float, leftover: Array, change: float, thorough: bool
) -> tuple[Array, Array]:
    """What rounding leaves open of each entry, and of the value through it. Over 1 is too much.

    `leftover` and `change` are the residual and the value's error that the judge has forgiven.
    """
    limit = max(COARSE, 10 * rtol)
    terms = sizes.terms + sizes.sensitivity if thorough or sizes.value is None else sizes.terms
    data = _data(sizes)
    hidden, drowned = _hidden(sizes, data), EPS * terms / data
    of_entries = np.maximum(np.maximum(leftover / sizes.net, hidden), drowned)
    return of_entries / limit, _value_doubt(sizes, change, rtol) / limit


def _hidden(sizes: Sizes, data: Array) -> Array:
    """The conflict that rounding could hide in each entry, as a share of its net size.

    Where rounding is coarse, Newton's method is tried on it. What it removes was no conflict,
    though it may move an equilibrium. An operator's rounding grows along a direction in which
    nothing holds the point back, so there it may hide little more than that of the data would.
    """
    noise = EPS * (sizes.terms + sizes.sensitivity if sizes.value is None else sizes.terms)
    net, moves = sizes.net.copy(), sizes.value is None and (noise > COARSE**2 * sizes.net).any()
    if sizes.value is None:
        net[: sizes.n] = np.minimum(net, _BEYOND * EPS / COARSE * data)[: sizes.n]
    if not (moves or (noise > COARSE * net).any()):
        return 0 * noise
    noise *= np.random.default_rng(0).normal(size=noise.size)
    tangent = Tangent(sizes.sweep, sizes.point)
    step = newton_step(sizes.inclusion, tangent, noise, LEFT * COARSE * net)
    shares = np.abs(step.leftover) / net
    if moves:
        # Without bounds the only length may be one step's, which a stiff operator makes tiny.
        least = COARSE * np.minimum(np.abs(sizes.point.z[: sizes.n]), 1.0)
        shares[: sizes.n] += np.abs(step.dz[: sizes.n]) / (POINT * np.maximum(sizes.lengths, least))
    return shares


def _data(sizes: Sizes) -> Array:
    """The size of the data in each entry, which the rounding at a point far beyond them hides."""
    scaling, n, root = sizes.inclusion.scaling, sizes.n, sizes.root
    force = (root * scaling.own)[:n].max(initial=scaling.gradient_scale)
    data = np.repeat([force, sizes.constant or scaling.largest], sizes.inclusion.blocks) / root
    data[n:] = np.maximum(np.maximum(data[n:], scaling.own[n:]), np.abs(sizes.point.normal[n:]))
    return data


def _value_doubt(sizes: Sizes, change: float, rtol: float) -> Array:
    """What rounding leaves open of the value, beside the value, shared out among the entries."""
    terms = sizes.value_terms + 1e-300
    if sizes.value is None or not terms.size:
        return 0 * terms
    rounding, value, scale = EPS * norm(terms), abs(sizes.value), sizes.scale
    doubt = max(rounding, change)
    if doubt > COARSE * value and value > sizes.allowed(rtol, thorough=True)[1]:
        # A far point inflates what is at stake, and that must not excuse its own rounding.
        doubt = max(doubt, rounding * scale / value)
    elif doubt > COARSE * scale:
        # A value that may be zero has no size of its own.
        doubt, scale = max(doubt, value), max(scale, sizes.inclusion.scaling.least_value)
    return terms / terms.max() * (doubt / scale if doubt else 0.0)
