"""Distributionally robust regression: fit against the worst reweighting of the samples.

    python examples/robust_regression.py [--plot FILE]

A tenth of the samples follow another line, and least squares all but ignores them. An adversary who
may shift weight within a χ² ball makes the fit serve them too, without being told who they are.
"""

import argparse

import numpy as np

import conicmi as cm

DIVERGENCE = 4.0


def sample(samples: int = 300) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A feature beside a column of ones, the targets, and which samples are of the minority."""
    rng = np.random.default_rng(0)
    t, minority = rng.uniform(0, 4, samples), np.arange(samples) < samples // 10
    b = 1 + np.where(minority, 0.2, 1.0) * t + 0.2 * rng.standard_normal(samples)
    return np.column_stack([t, np.ones(samples)]), b, minority


def fit(A: np.ndarray, b: np.ndarray, divergence: float) -> tuple[float, np.ndarray, np.ndarray]:
    """The worst-case mean squared error, the coefficients and the adversary's weights."""
    n = b.size
    x, w = cm.Variable(A.shape[1]), cm.Variable(n, nonneg=True)
    near_uniform = [cm.sum(w) == 1, n * cm.sum_squares(w - 1 / n) <= divergence]
    problem = cm.SaddleProblem(w @ cm.square(A @ x - b), [x], [w], near_uniform)
    return problem.solve(), x.value, w.value


def plot(file: str, A: np.ndarray, b: np.ndarray, weights: np.ndarray, fits: dict) -> None:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
    sizes = 3 + 5 * b.size * weights
    ax.scatter(A[:, 0], b, sizes, color="0.5", alpha=0.6, label="samples, by worst-case weight")
    ends = np.array([A[:, 0].min(), A[:, 0].max()])
    for name, (slope, intercept) in fits.items():
        ax.plot(ends, slope * ends + intercept, label=name)
    ax.set(xlabel="feature", ylabel="target")
    ax.legend()
    figure.savefig(file)


def main(argv: list[str] | None = None) -> tuple[float, np.ndarray, np.ndarray]:
    """Returns what `fit` does."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="draw the samples and both fits")
    args = parser.parse_args(argv)

    A, b, minority = sample()
    value, robust, weights = fit(A, b, DIVERGENCE)
    fits = {"least squares": np.linalg.lstsq(A, b)[0], "robust": robust}
    print(f"worst-case mean squared error: {value:.4f}")
    print(f"the adversary puts {weights[minority].sum():.0%} of the weight on the minority")
    for name, x in fits.items():
        errors = (A @ x - b) ** 2
        many, few = errors[~minority].mean(), errors[minority].mean()
        print(f"{name:>13}: error {many:.3f} on the majority, {few:.3f} on the minority")
    if args.plot:
        plot(args.plot, A, b, weights, fits)
    return value, robust, weights


if __name__ == "__main__":
    main()
