"""Chooses among the banded and the sparse factors, with as little analysis as serves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from conicmi.linalg.factors import fronts, sparse
from conicmi.linalg.factors.banded import Banded
from conicmi.linalg.factors.base import Cost, Factor
from conicmi.linalg.factors.fill import predict_fill
from conicmi.linalg.factors.orthogonal import Orthogonal
from conicmi.linalg.graph import Graph
from conicmi.operators.arrays import Array

SMALL = 12_000  # entries below which the calls of a stage of elimination cost more than they save
GOOD = 2  # a plan within this factor of a lower bound on any sparse one ends the search
_EXPANDS = 0.05  # the share of the nodes in an envelope from which a graph may lack separators
_HEAVY = 0.5  # seconds of a factorization whose analysis is too dear for a mere price
# Pivoting is affordable up to these entries, this possible fill, and this cost of the usual factor.
_STABLE_ENTRIES, _STABLE_FILL, _STABLE_SECONDS = 2e5, 5e6, 0.01
_DISSECTED = 1.0  # seconds of a factorization from which nested dissection is worth a look
_LIGHT = 1e-2, 3e-6  # seconds in all and by node for an envelope, within which qdldl beats rslab


def step_seconds(factor: Factor) -> float:
    return factor.cost.step_seconds


def is_compiled(graph: Graph) -> bool:
    """Whether the compiled factor can take it."""
    return fronts.COMPILED and graph.symmetric


def _price(graph: Graph, entries: float, squares: float) -> Cost:
    """Of a general factor L with that many entries and that sum of squared column counts."""
    if is_compiled(graph):
        return fronts.fronts_cost(graph.order, entries, squares)
    scalar = sparse.scalar_cost(graph.order, entries, squares)
    if not sparse.HAS_SUPERNODAL:
        return scalar
    return min(scalar, sparse.supernodal_cost(graph.order, entries, squares, graph.symmetric))


def sparse_floor(graph: Graph) -> float:
    """What a sparse factor would take if nothing filled in."""
    flops = sum(r.size * c.size * min(r.size, c.size) for r, c in graph.spans) / 3
    entries = graph.entries
    # Column counts are at least their mean on average, and panels must first become edges.
    squares = max(flops, entries**2 / graph.order)
    listing = 2e-8 * (entries - graph.order - graph.high.size)
    return _price(graph, entries, squares).step_seconds + listing


def plan_sparse(graph: Graph, rival: float = _HEAVY) -> Factor:
    """The best of the banded and the sparse factors.

    One that is predicted to take more seconds than its `rival` is not analysed until it is used.
    """
    if graph.spans:
        flattening = sparse.Flattening(graph)
        return sparse.Flattened(flattening, plan_sparse(flattening.graph, rival))
    if is_compiled(graph) and graph.entries < SMALL:
        return _general(graph)
    band, floor = Banded(graph, np.arange(graph.order)), GOOD * sparse_floor(graph)
    # Pivoting in a band compares entries of any units, which a quasi-definite matrix is spared.
    usable = band.definite or not graph.symmetric
    if usable and step_seconds(band) <= floor:
        return band
    general = _compiled(graph, patient=False)
    if general is None:
        rank = _narrow_ordering(graph)
        band = min(band, Banded(graph, rank), key=step_seconds)
        if usable and step_seconds(band) <= floor:
            return band
        counts = _envelope(graph, rank)
        bound = sparse.scalar_cost(graph.order, counts.sum(), float(counts @ counts))
        light = bound.seconds < _LIGHT[0] + _LIGHT[1] * graph.order
        general = _deferred(graph, counts, min(rival, _HEAVY)) or _general(graph, light)
    return min(band, general, key=step_seconds) if usable else general


def plan_stable(graph: Graph, usual: Cost) -> Factor | None:
    """A factor that pivots freely, unless it could cost far more than the usual one."""
    if orthogonal := Orthogonal.of(graph):
        return orthogonal
    # A pivot in a long row fills all that the row touches.
    filled = graph.order * float(graph.degrees.max(initial=0))
    if graph.entries > _STABLE_ENTRIES or usual.seconds > _STABLE_SECONDS or filled > _STABLE_FILL:
        return None
    if not graph.spans:
        return sparse.Stable(graph, usual)
    flattening = sparse.Flattening(graph)
    inner = plan_stable(flattening.graph, usual)
    return inner and sparse.Flattened(flattening, inner)


def _deferred(graph: Graph, envelope: Array, rival: float) -> Factor | None:
    """A factor with a predicted price, where its analysis alone might take long."""
    # A mesh has a large envelope too, but only a small share of its nodes in any column.
    if sparse.HAS_SUPERNODAL and envelope.mean() < _EXPANDS * graph.order:
        return None
    if _price(graph, envelope.sum(), float(envelope @ envelope)).seconds < _HEAVY:
        return None
    cost = _price(graph, *predict_fill(graph))
    return sparse.Deferred(cost, lambda: _general(graph)) if cost.seconds > rival else None


def _compiled(graph: Graph, patient: bool) -> Factor | None:
    """The compiled factor, or the library's where its nested dissection saves enough."""
    found = fronts.Fronts.of(graph, patient) if is_compiled(graph) else None
    if found is None or found.cost.seconds < _DISSECTED or not sparse.HAS_SUPERNODAL:
        return found
    return min(found, sparse.Supernodal(graph, dissected=True), key=step_seconds)


def _general(graph: Graph, light: bool = False) -> Factor:
    """The compiled factor where it applies, and else a library's."""
    if found := _compiled(graph, patient=True):
        return found
    if sparse.HAS_SUPERNODAL and not (light and graph.symmetric):
        return sparse.Supernodal(graph)
    scalar = sparse.Scalar(replace(graph, symmetric=True))
    return scalar if graph.symmetric else sparse.Pivoted(graph, scalar.fill)


def _narrow_ordering(graph: Graph) -> Array:
    """The rank of each node in an order that keeps edges short, with the hubs at its end."""
    hubs = graph.degrees > sparse.HUB * graph.order**0.5
    edges = ~(hubs[graph.high] | hubs[graph.low])
    starts = np.append(0, np.bincount(graph.high[edges], minlength=graph.order).cumsum())
    parts = (np.ones(starts[-1], dtype=bool), graph.low[edges], starts)
    ordering = reverse_cuthill_mckee(sp.csr_array(parts, shape=(graph.order, graph.order)))
    rank = np.empty(graph.order, dtype=np.intp)
    rank[np.r_[ordering[~hubs[ordering]], np.flatnonzero(hubs)]] = np.arange(graph.order)
    return rank


def _envelope(graph: Graph, rank: Array) -> Array:
    """Upper bounds on the column counts of the factor in that order."""
    ends, nodes = (rank[graph.high], rank[graph.low]), np.arange(graph.order)
    firsts = nodes.copy()
    np.minimum.at(firsts, np.maximum(*ends), np.minimum(*ends))
    return np.bincount(firsts, minlength=graph.order).cumsum() - nodes - 1.0
