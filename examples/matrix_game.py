"""A matrix game: Colonel Blotto and a weaker enemy each spread their troops over three fields.

    python examples/matrix_game.py [--plot FILE]

Whoever sends more troops to a field takes it. The payoff is Blotto's fields less the enemy's.
"""

import argparse

import numpy as np

import conicmi as cm

BLOTTO, ENEMY = 12, 10


def splits(troops: int) -> np.ndarray:
    """Every way to send the troops to three fields."""
    pairs = [(a, b) for a in range(troops + 1) for b in range(troops + 1 - a)]
    return np.array([(a, b, troops - a - b) for a, b in pairs])


def play(payoff: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The value of a zero-sum game, and mixed strategies of its rows (who gain) and columns."""
    x, y = cm.Variable(payoff.shape[0], nonneg=True), cm.Variable(payoff.shape[1], nonneg=True)
    mixed = [cm.sum(x) == 1, cm.sum(y) == 1]
    game = cm.SaddleProblem(x @ payoff @ y, minimize=[y], maximize=[x], constraints=mixed)
    return game.solve(), x.value, y.value


def plot(file: str, strategies: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(7, 3.1), layout="constrained")
    corners = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
    for ax, (name, (plans, chances)) in zip(axes, strategies.items(), strict=True):
        points = (plans / plans[0].sum() @ corners).T
        ax.scatter(*points, 3, color="0.7")
        ax.scatter(*points, 2500 * chances)
        for field, (across, up) in enumerate(corners, 1):
            ax.text(across, up + (0.04 if up else -0.08), f"all on field {field}", ha="center")
        ax.set(title=name, aspect="equal", xlim=(-0.2, 1.2), ylim=(-0.1, 1))
        ax.axis("off")
    figure.savefig(file)


def main(argv: list[str] | None = None) -> tuple[float, np.ndarray, np.ndarray]:
    """Returns what `play` does."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="draw the chance of each split")
    args = parser.parse_args(argv)

    ours, theirs = splits(BLOTTO), splits(ENEMY)
    payoff = np.sign(ours[:, None] - theirs[None]).sum(axis=2)
    value, x, y = play(payoff)
    print(f"{len(ours)} splits against {len(theirs)}; the game is worth {value:.5f} to Blotto")
    print(f"Blotto gains at least {(x @ payoff).min():.5f}, whatever the enemy does")
    print(f"the enemy loses at most {(payoff @ y).max():.5f}, whatever Blotto does")
    if args.plot:
        plot(args.plot, {"Blotto": (ours, x), "the enemy": (theirs, y)})
    return value, x, y


if __name__ == "__main__":
    main()
