"""Routes through a road network, for the traffic example."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra
from tntp import Network, TNTPError, Trips


class Route(NamedTuple):
    pair: int  # its place in the trips
    links: list[int]


class ShortestRoutes:
    """The shortest route of every pair of zones at given link times. `times` holds their times."""

    def __init__(self, network: Network, trips: Trips, link_times: np.ndarray) -> None:
        def arriving(node: np.ndarray) -> np.ndarray:
            """A node closed to through traffic is entered at a copy that no link leaves."""
            return np.where(node < network.first_thru, node + network.nodes, node)

        # Of parallel links, the fastest is written last.
        ends = list(zip(network.tail.tolist(), arriving(network.head).tolist(), strict=True))
        self._link = {ends[link]: link for link in np.argsort(-link_times).tolist()}
        tails, heads = np.array(list(self._link), dtype=np.int32).T
        size = network.nodes + network.first_thru
        graph = sp.csr_array((link_times[list(self._link.values())], (tails, heads)), (size, size))

        origins, self._row = np.unique(trips.origin, return_inverse=True)
        distances, self._previous = dijkstra(graph, indices=origins, return_predecessors=True)
        self._destination = arriving(trips.destination)
        self.times = distances[self._row, self._destination]
        if np.isinf(self.times).any():
            pair = self.times.argmax()
            raise TNTPError(
                f"there are trips from zone {trips.origin[pair] + 1} to zone "
                f"{trips.destination[pair] + 1}, but no route; check the links' directions and "
                "<FIRST THRU NODE>"
            )

    def route(self, pair: int) -> Route:
        previous, node, links = self._previous[self._row[pair]], self._destination[pair], []
        while previous[node] >= 0:
            links.append(self._link[previous[node], node])
            node = previous[node]
        return Route(pair, links[::-1])

    def faster_than(self, routes: list[Route], route_times: np.ndarray) -> list[Route]:
        """The shortest routes that beat all of their pair's given ones by more than rounding."""
        best = np.full(self.times.size, np.inf)
        np.minimum.at(best, [route.pair for route in routes], route_times)
        beaten = np.flatnonzero(self.times < best * (1 - 1e-13))
        return [self.route(pair) for pair in beaten.tolist()]


def incidence(
    routes: list[Route], network: Network, trips: Trips
) -> tuple[sp.csr_array, sp.csr_array]:
    """Two 0-1 matrices with a column for each route: the links it uses, and the pair it serves."""
    columns = np.arange(len(routes))
    links = np.concatenate([route.links for route in routes])
    users = np.repeat(columns, [len(route.links) for route in routes])
    pairs = [route.pair for route in routes]
    uses = sp.csr_array((np.ones(links.size), (links, users)), (network.tail.size, len(routes)))
    serves = sp.csr_array((np.ones(len(pairs)), (pairs, columns)), (trips.demand.size, len(routes)))
    return uses, serves
