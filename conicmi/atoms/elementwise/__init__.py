"""Convex and concave functions of single entries."""

from conicmi.atoms.elementwise.exponentials import exp, logistic, xexp
from conicmi.atoms.elementwise.logarithms import entr, kl_div, log, log1p, rel_entr
from conicmi.atoms.elementwise.piecewise import abs, huber, maximum, minimum, neg, pos, scalene
from conicmi.atoms.elementwise.powers import inv_pos, power, sqrt, square
from conicmi.atoms.elementwise.special import log_normcdf, loggamma
from conicmi.atoms.not_offered import GEOMETRIC, QUASICONVEX, NotOffered

ceil = NotOffered("ceil", QUASICONVEX)
floor = NotOffered("floor", QUASICONVEX)
sign = NotOffered("sign", QUASICONVEX)
diff_pos = NotOffered("diff_pos", GEOMETRIC)
one_minus_pos = NotOffered("one_minus_pos", GEOMETRIC)

__all__ = [
    "abs",
    "ceil",
    "diff_pos",
    "entr",
    "exp",
    "floor",
    "huber",
    "inv_pos",
    "kl_div",
    "log",
    "log1p",
    "log_normcdf",
    "loggamma",
    "logistic",
    "maximum",
    "minimum",
    "neg",
    "one_minus_pos",
    "pos",
    "power",
    "rel_entr",
    "scalene",
    "sign",
    "sqrt",
    "square",
    "xexp",
]
