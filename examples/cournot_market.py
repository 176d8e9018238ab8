"""A Cournot market: three power producers choose their outputs under a shared cap on emissions.

    python examples/cournot_market.py [--plot FILE]

The cap's multiplier is the price of a permit. As the cap tightens, coal gives way to gas and hydro.
"""

import argparse
from typing import NamedTuple

import numpy as np

import conicmi as cm


class Firm(NamedTuple):
    name: str
    cost: float  # for a unit of output, as are the emissions
    emissions: float
    capacity: float


FIRMS = [Firm("coal", 10, 1.0, 40), Firm("gas", 25, 0.4, 40), Firm("hydro", 30, 0.0, 25)]
TOP_PRICE = 100  # the price falls from here by 1 for each unit sold
CAPS = np.linspace(45, 3, 15)


def equilibria(caps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cap, the firms' outputs and the price of a permit."""
    outputs = {firm: cm.Variable(bounds=[0, firm.capacity], name=firm.name) for firm in FIRMS}
    price = TOP_PRICE - sum(outputs.values())
    players = [
        cm.Player(cm.Maximize(price * q - firm.cost * q), [q]) for firm, q in outputs.items()
    ]
    cap = cm.Parameter(nonneg=True)
    capped = sum(firm.emissions * q for firm, q in outputs.items()) <= cap
    market = cm.NashProblem(players, shared=[capped])

    quantities, permits = [], []
    for limit in caps:
        cap.value = limit
        market.solve()  # compiled once, and started from the last equilibrium
        quantities.append([q.value for q in outputs.values()])
        permits.append(capped.dual_value)
    return np.array(quantities), np.array(permits)


def plot(file: str, quantities: np.ndarray, permits: np.ndarray) -> None:
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
    left.plot(CAPS, quantities, marker=".", label=[firm.name for firm in FIRMS])
    right.plot(CAPS, TOP_PRICE - quantities.sum(axis=1), ".-", color="0.2", label="power")
    right.plot(CAPS, permits, ".-", color="tab:red", label="a permit")
    for ax, label in ((left, "output"), (right, "price")):
        ax.set(xlabel="cap on emissions", ylabel=label)
        ax.legend()
    figure.savefig(file)


def main(argv: list[str] | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Returns what `equilibria` does."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="draw outputs and prices against the cap")
    args = parser.parse_args(argv)

    quantities, permits = equilibria(CAPS)
    print(*(f"{name:>7}" for name in ["cap", *(firm.name for firm in FIRMS), "price", "permit"]))
    for cap, q, permit in zip(CAPS, quantities, permits, strict=True):
        print(*(f"{number:z7.2f}" for number in [cap, *q, TOP_PRICE - q.sum(), permit]))
    if args.plot:
        plot(args.plot, quantities, permits)
    return quantities, permits


if __name__ == "__main__":
    main()
