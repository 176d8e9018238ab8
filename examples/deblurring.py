"""Restoring a blurred image with dead pixels, by a matrix-free blur and a loss of our own.

python examples/deblurring.py [--size PIXELS] [--plot FILE]
"""

import argparse

import autograd.numpy as anp
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import conicmi as cm

NOISE = 0.02
SMOOTHING = 0.05


def scene(size: int) -> np.ndarray:
    """A ring, a square and three bars, in shades from 0 to 1."""
    down, across = np.mgrid[0 : 1 : size * 1j, 0 : 1 : size * 1j]
    image = np.full((size, size), 0.2)
    image[abs(np.hypot(down - 0.33, across - 0.33) - 0.18) < 0.06] = 1.0
    image[np.maximum(abs(down - 0.3), abs(across - 0.78)) < 0.12] = 0.6
    image[(abs(down - 0.78) < 0.12) & (abs(across - 0.5) < 0.4) & (across % 0.3 > 0.15)] = 0.8
    return image


def blur(size: int) -> LinearOperator:
    """A Gaussian blur of a flattened image. It is its own adjoint."""

    def apply(pixels: np.ndarray) -> np.ndarray:
        return gaussian_filter(pixels.reshape(size, size), size / 50, mode="wrap").ravel()

    return LinearOperator((size**2, size**2), matvec=apply, rmatvec=apply, dtype=float)


def photograph(image: np.ndarray) -> np.ndarray:
    """The image blurred and noisy, with a tenth of its pixels stuck at black or white."""
    rng = np.random.default_rng(0)
    seen = blur(len(image)) @ image.ravel() + NOISE * rng.standard_normal(image.size)
    stuck = rng.random(image.size) < 0.1
    return np.where(stuck, rng.integers(2, size=image.size), seen).reshape(image.shape)


@cm.smooth(curvature="convex")
def charbonnier(residual: np.ndarray) -> np.ndarray:
    """Quadratic for residuals within the noise, and linear for outliers."""
    return anp.sqrt(residual**2 + NOISE**2)


def restore(seen: np.ndarray) -> tuple[cm.Problem, np.ndarray]:
    """The solved problem and the restored image."""
    image = cm.Variable(seen.shape, bounds=[0, 1])
    residual = cm.linear_map(blur(len(seen))) @ cm.vec(image, order="C") - seen.ravel()
    problem = cm.Problem(cm.Minimize(cm.sum(charbonnier(residual)) + SMOOTHING * cm.tv(image)))
    problem.solve(rtol=1e-4)  # finer than the eye can tell
    return problem, image.value


def plot(file: str, images: dict[str, np.ndarray]) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, len(images), figsize=(7, 2.6), layout="constrained")
    for ax, (name, image) in zip(axes, images.items(), strict=True):
        ax.imshow(image, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        ax.set_title(name)
        ax.axis("off")
    figure.savefig(file)


def main(argv: list[str] | None = None) -> np.ndarray:
    """Returns the restored image."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=64, metavar="PIXELS", help="the image's side")
    parser.add_argument("--plot", metavar="FILE", help="draw the three images")
    args = parser.parse_args(argv)
    if args.size < 2:
        parser.error("--size must be at least 2")

    truth = scene(args.size)
    seen = photograph(truth)
    problem, restored = restore(seen)
    evaluations = problem.solver_stats.evaluations
    print(f"{problem.status}: objective {problem.value:.3f} after {evaluations} evaluations")
    images = {"photograph": seen, "restored": restored}
    for name, image in images.items():
        decibels = -10 * np.log10(np.mean((image - truth) ** 2))
        print(f"{name:>10}: peak signal-to-noise ratio {decibels:.1f} dB")
    if args.plot:
        plot(args.plot, {"scene": truth} | images)
    return restored


if __name__ == "__main__":
    main()
