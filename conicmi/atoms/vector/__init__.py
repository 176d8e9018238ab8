"""Convex and concave functions of all the entries of an array, or of those along some axes."""

from conicmi.atoms.not_offered import PRODUCT, QUASICONVEX, NotOffered
from conicmi.atoms.vector.extremes import (
    cummax,
    cvar,
    dotsort,
    max,
    min,
    ptp,
    sum_largest,
    sum_smallest,
)
from conicmi.atoms.vector.means import geo_mean, inv_prod, log_sum_exp
from conicmi.atoms.vector.norms import harmonic_mean, norm1, norm_inf, pnorm
from conicmi.atoms.vector.perspectives import perspective
from conicmi.atoms.vector.quadratics import quad_over_lin, std, sum_squares, var
from conicmi.atoms.vector.variation import tv

cumprod = NotOffered("cumprod", PRODUCT)
prod = NotOffered("prod", PRODUCT)
dist_ratio = NotOffered("dist_ratio", QUASICONVEX)
length = NotOffered("length", QUASICONVEX)

__all__ = [
    "cummax",
    "cumprod",
    "cvar",
    "dist_ratio",
    "dotsort",
    "geo_mean",
    "harmonic_mean",
    "inv_prod",
    "length",
    "log_sum_exp",
    "max",
    "min",
    "norm1",
    "norm_inf",
    "perspective",
    "pnorm",
    "prod",
    "ptp",
    "quad_over_lin",
    "std",
    "sum_largest",
    "sum_smallest",
    "sum_squares",
    "tv",
    "var",
]
