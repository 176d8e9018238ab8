"""Chooses how to factor a pattern: what to eliminate first, and what suits the remainder."""

from __future__ import annotations

import numpy as np

from conicmi.linalg.factors.base import MEMORY, Cost, Factor
from conicmi.linalg.factors.blockwise import Blockwise, components
from conicmi.linalg.factors.dense import Dense, dense_cost
from conicmi.linalg.factors.elimination import LISTED_PAIRS, Bordered, Condensed, Peeled, subgraph
from conicmi.linalg.factors.orderings import (
    GOOD,
    SMALL,
    is_compiled,
    plan_sparse,
    sparse_floor,
    step_seconds,
)
from conicmi.linalg.factors.sparse import HUB, USES
from conicmi.linalg.grams import PAIR, PASS
from conicmi.linalg.graph import Graph
from conicmi.linalg.products import DENSE_FLOP
from conicmi.operators.arrays import Array

_TINY = 64  # the order up to which a dense factor costs no more than calling a sparse one
_FEW_EDGES = 16  # a node with more is not peeled: the pairs of its edges would be too many to list
_PAIRS = 4  # nor may a stage list more pairs than this for each entry of the matrix
_STAGE = 0.2  # the least share of the nodes that a stage must remove
_AT_HUBS = 0.5  # the share of edges at nodes with more, from which the remainder may be dense,
_MANY_HUBS = 6  # unless a dense matrix of either side's such nodes has this many times the entries
_UNFILLED = 3e-7  # seconds for each node: a sparse factor that takes less has no dense rival
_KEEP_WEAK = 2  # the factor in time that is paid to keep poor pivots out of an elimination
_INVERSE = 6e-8  # seconds for each entry of a small block that is inverted
_PANEL_PAIR = 3e-5  # and for matching the rows of two panels
_ANALYSIS = 1e-6, 1e-7  # seconds of ordering for each edge beyond a mesh's: a library's, and ours
_LISTED = 150  # bytes for each entry while a sparse pattern is analysed


def plan(graph: Graph, once_within: float = 0.0) -> Factor:
    """The cheapest factor that a short search finds.

    For a single use, one that takes at most `once_within` seconds is not worth a dearer analysis.
    """
    if graph.order <= _TINY or (graph.entries < SMALL and 2 * graph.entries > graph.order**2):
        return Dense(graph)
    if (graph.symmetric and graph.entries < SMALL) or _suits_fronts(graph):
        whole = plan_sparse(graph)
        filled = whole.cost.seconds > 3e-4 + _UNFILLED * graph.order
        condensed = _condensing(graph) if filled else None
        if condensed is None or whole.cost.step_seconds <= condensed[0].step_seconds:
            return whole
        return _condensed(graph, *condensed)
    inner = _peelable(graph)
    if inner is not None:
        stage = Peeled(graph, inner)
        return stage.finish(plan(stage.remainder, once_within))

    cost, inner = _condensing(graph)
    best, floor = None, GOOD * sparse_floor(graph)
    analysis = max(graph.entries - (1 + _FEW_EDGES / 4) * graph.order, 0)
    analysis *= _ANALYSIS[is_compiled(graph)]
    for search in (_blockwise, _bordered, _listed):
        least = floor + (search is _listed) * analysis / USES
        if cost.step_seconds <= max(least, min(once_within, analysis)):
            break
        found = search(graph, cost)
        if found is not None and step_seconds(found) < cost.step_seconds:
            best, cost = found, found.cost
    return best or _condensed(graph, cost, inner)


def _suits_fronts(graph: Graph) -> bool:
    """Whether it is all sparse, so that the compiled factor needs no elimination before it."""
    if graph.spans or not is_compiled(graph):
        return False
    hubs = graph.degrees > _FEW_EDGES
    if graph.degrees[hubs].sum() < _AT_HUBS * graph.high.size:
        return True
    fewest = np.unique(graph.signs[hubs], return_counts=True)[1].min(initial=graph.order)
    return bool(fewest**2 > _MANY_HUBS * graph.entries)


def _listed(graph: Graph, rival: Cost) -> Factor | None:
    """A sparse factor, if there is room to list the entries."""
    return plan_sparse(graph, rival.seconds) if _LISTED * graph.entries <= MEMORY else None


def _independent(graph: Graph, candidates: Array) -> Array:
    """The candidates that have no neighbour among them with fewer edges, or as many and earlier."""
    both = np.flatnonzero(candidates[graph.high] & candidates[graph.low])
    high, low, chosen = graph.high[both], graph.low[both], candidates.copy()
    chosen[np.where(graph.degrees[high] < graph.degrees[low], low, high)] = False
    return chosen


def _clear_of_panels(graph: Graph, chosen: Array) -> Array:
    """The chosen nodes, less the short side of each panel that joins some of them."""
    for rows, columns in graph.spans:
        if chosen[rows].any() and chosen[columns].any():
            chosen[min(rows, columns, key=len)] = False
    return chosen


def _peelable(graph: Graph) -> Array | None:
    """Many nodes that are cheap to eliminate, if there are: mostly one side of the system."""
    candidates = (graph.degrees <= _FEW_EDGES) & ~graph.weak
    for rows, columns in graph.spans:
        candidates[rows] = candidates[columns] = False
    if np.count_nonzero(candidates) < _STAGE * graph.order:
        return None
    sides = [_independent(graph, candidates & (graph.signs == sign)) for sign in (1, -1)]
    chosen = max(sides, key=np.count_nonzero)
    candidates[graph.high[chosen[graph.low]]] = candidates[graph.low[chosen[graph.high]]] = False
    chosen |= _independent(graph, candidates & ~chosen & (graph.degrees <= 2))
    degrees = graph.degrees[chosen]
    worthy = degrees.size >= _STAGE * graph.order
    return chosen if worthy and degrees @ degrees <= 2 * _PAIRS * graph.entries else None


def _condensing(graph: Graph) -> tuple[Cost, Array]:
    """The cheaper side to eliminate into a dense matrix, and what that costs."""
    options = []
    for sign in (1, -1):
        side = _independent(graph, _clear_of_panels(graph, graph.signs == sign))
        cost = _condensed_cost(graph, side)
        if (side & graph.weak).any():
            strong = _condensed_cost(graph, side & ~graph.weak)
            options.append((strong.step_seconds, strong, side & ~graph.weak))
            options.append((_KEEP_WEAK * cost.step_seconds, cost, side))
        else:
            options.append((cost.step_seconds, cost, side))
    return min(options, key=lambda option: option[0])[1:]


def _panel_lengths(graph: Graph) -> Array:
    lengths = np.zeros(graph.order)
    for rows, columns in graph.spans:
        lengths[rows] += columns.size
    return lengths


def _condensed_cost(graph: Graph, inner: Array) -> Cost:
    outer = graph.signs[~inner]
    cost = dense_cost(outer, graph.symmetric)
    if outer.size == graph.order:
        return cost
    dense, edges = _panel_lengths(graph)[inner], graph.degrees[inner].astype(float)
    flop, lengths = DENSE_FLOP * (1 if graph.symmetric else 2), dense + edges
    pair = PAIR / 3 if edges @ edges <= LISTED_PAIRS else PAIR
    scattered = np.minimum(pair * edges * lengths, (flop * outer.size + 2 * PASS) * outer.size)
    seconds = 2e-4 + flop * dense @ dense + PASS * dense.sum() + scattered.sum()
    solve = 3e-5 + 8e-9 * graph.order + 6e-10 * dense.sum() + 2e-9 * edges.sum()
    return cost.plus(Cost(seconds, 60.0 * edges.sum(), solve))


def _condensed(graph: Graph, cost: Cost, inner: Array) -> Factor:
    return Condensed(graph, inner, cost) if inner.any() else Dense(graph)


def _blockwise(graph: Graph, rival: Cost) -> Factor | None:
    """All but one side's heavy nodes eliminated in small blocks, if that beats the rival."""
    heavy = graph.degrees + _panel_lengths(graph) > _FEW_EDGES
    sign = min((1, -1), key=lambda s: np.count_nonzero(heavy & (graph.signs == s)))
    inner = _clear_of_panels(graph, ~heavy | (graph.signs != sign))
    for _ in range(2):  # the side's light nodes go too, unless they join the blocks into large ones
        outer = graph.signs[~inner]
        if dense_cost(outer, graph.symmetric).seconds > rival.step_seconds:
            return None
        part = subgraph(graph, inner)[0]
        if not part.high.size:
            return None
        widths = part.degrees + 1  # at least
        if widths.max() <= _FEW_EDGES:
            labels = components(part)
            widths = np.bincount(labels)[labels]
        if widths.max() <= _FEW_EDGES:
            break
        inner[inner] = (widths <= _FEW_EDGES) | (part.signs != sign)
    else:
        return None
    lengths = (graph.degrees[inner] - part.degrees) + _panel_lengths(graph)[inner]
    joined = np.minimum(np.bincount(labels, lengths)[labels], outer.size)
    pairs = np.minimum(PAIR * lengths * joined, 2 * DENSE_FLOP * outer.size**2)
    flops = 2 * DENSE_FLOP * lengths * joined if graph.spans else pairs
    calls = 1e-3 + _PANEL_PAIR * len(graph.spans) ** 2
    seconds = calls + (flops + PASS * joined * widths + _INVERSE * widths).sum()
    solve = 4e-5 + 4e-9 * widths.sum() + 6e-10 * lengths.sum()
    cost = dense_cost(outer, graph.symmetric).plus(Cost(seconds, 24 * joined.sum(), solve))
    return Blockwise(graph, inner, cost) if cost.step_seconds < rival.step_seconds else None


def _bordered(graph: Graph, rival: Cost) -> Factor | None:
    """The short side of every panel as a border, unless the rival is sure to be cheaper."""
    if not graph.spans:
        return None
    inner = _clear_of_panels(graph, graph.degrees <= HUB * graph.order**0.5)
    height = int(inner.sum())
    width, area = graph.order - height, float(height) * (graph.order - height)
    own = Cost(3e-4 + area * (4 * PASS + 2 * DENSE_FLOP * width), 32 * area, 3e-5 + 6e-10 * area)
    cost = dense_cost(graph.signs[~inner], graph.symmetric).plus(own)
    if not height or cost.step_seconds + 2e-8 * area > rival.step_seconds:
        return None
    part, places = subgraph(graph, inner)
    interior = plan(part)
    seconds, memory, solve, _ = interior.cost
    cost = cost.plus(Cost(seconds + width * solve, memory, 2 * solve))
    return Bordered(graph, inner, cost, interior, places)
