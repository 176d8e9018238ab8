"""Spot checks of a user's cone."""

from __future__ import annotations

import numpy as np

from conicmi.operators.base import Cone

_TOLERANCE = 1e-5


def verify_cone(cone: Cone, width: int) -> None:
    """Raise an error unless `project` acts as the Euclidean projection onto a convex cone."""
    name = type(getattr(cone, "cone", cone)).__name__
    points = np.random.default_rng(0).standard_normal((12 if width <= 10_000 else 6, width))
    points[0], points[1] = np.abs(points[0]), -np.abs(points[1])
    points /= np.linalg.norm(points, axis=1, keepdims=True)

    def require(errors: np.ndarray, fault: str) -> None:
        if not (errors <= _TOLERANCE).all():
            raise ValueError(
                f"{name}.project is not the projection onto a convex cone: {fault}. "
                "It must return the point of the cone that is nearest in the Euclidean norm."
            )

    with np.errstate(all="ignore"):
        nearest = cone.project_rows(points.copy())
        require(0 * nearest, "it returns NaN or inf")
        again = cone.project_rows(nearest.copy())
        require(np.abs(again - nearest), "projecting twice moves the point again")
        for factor in (0.03, 40.0):
            scaled = cone.project_rows(factor * points) / factor
            require(np.abs(scaled - nearest), "scaling a point does not scale its projection")
        products = (points - nearest) @ nearest.T
        require(np.abs(products.diagonal()), "the residual is not orthogonal to the projection")
        require(products, "a residual makes an acute angle with a point of the cone")
