"""A sparse classifier: logistic regression with an ℓ1 penalty finds the features that matter.

python examples/sparse_classifier.py [--plot FILE]
"""

import argparse

import numpy as np

import conicmi as cm

PENALTY = 0.025


def sample(samples: int = 4000, features: int = 500) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, noisy labels of ±1, and the weights behind them, of which ten are not zero."""
    rng = np.random.default_rng(0)
    truth = np.zeros(features)
    truth[rng.choice(features, 10, replace=False)] = rng.choice([-1, 1], 10) * rng.uniform(1, 3, 10)
    X = rng.standard_normal((samples, features))
    return X, np.sign(X @ truth + rng.logistic(size=samples)), truth


def fit(X: np.ndarray, y: np.ndarray, penalty: float) -> tuple[cm.Problem, np.ndarray, float]:
    """The solved problem, the weights and the offset."""
    w, offset = cm.Variable(X.shape[1]), cm.Variable()
    loss = cm.mean(cm.logistic(-cm.multiply(y, X @ w + offset)))
    problem = cm.Problem(cm.Minimize(loss + penalty * cm.norm1(w)))
    problem.solve()
    return problem, w.value, float(offset.value)


def plot(file: str, truth: np.ndarray, weights: np.ndarray) -> None:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(7, 2.8), layout="constrained")
    ax.plot(np.flatnonzero(truth), truth[truth != 0], "o", mfc="none", color="0.4", label="true")
    ax.vlines(np.arange(weights.size), 0, weights, linewidth=2, label="fitted")
    ax.axhline(0, color="0.4", linewidth=0.5)
    ax.set(xlabel="feature", ylabel="weight")
    figure.legend(loc="outside right upper")
    figure.savefig(file)


def main(argv: list[str] | None = None) -> tuple[np.ndarray, float]:
    """Returns the weights and the offset."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="draw the true and the fitted weights")
    args = parser.parse_args(argv)

    X, y, truth = sample()
    half = y.size // 2
    problem, weights, offset = fit(X[:half], y[:half], PENALTY)
    evaluations = problem.solver_stats.evaluations
    print(f"{problem.status}: objective {problem.value:.6f} after {evaluations} evaluations")
    print(f"features kept, of {truth.size}:", *np.flatnonzero(weights))
    print("features that matter: ", *np.flatnonzero(truth))
    accuracy = np.mean(np.sign(X[half:] @ weights + offset) == y[half:])
    print(f"accuracy on unseen samples: {accuracy:.1%}")
    if args.plot:
        plot(args.plot, truth, weights)
    return weights, offset


if __name__ == "__main__":
    main()
