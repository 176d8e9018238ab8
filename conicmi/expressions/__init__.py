"""The graph: variables, parameters, shapes, signs, curvature and constraints."""

# Expression comes first: it loads the nodes that its operators build, which derive from it.
from conicmi.expressions.expression import Expression

# isort: split
from conicmi.expressions.cones import PSD, SOC, ExpCone, PowCone3D, PowConeND
from conicmi.expressions.constants import CallbackParam, Constant, Parameter
from conicmi.expressions.constraints import Constraint, NonNeg, NonPos, Zero
from conicmi.expressions.constraints import Equality as Equality
from conicmi.expressions.constraints import Inequality as Inequality
from conicmi.expressions.membership import InCone
from conicmi.expressions.objectives import Maximize, Minimize, Objective
from conicmi.expressions.variable import Variable
from conicmi.operators.base import Cone
from conicmi.operators.cones import (
    ExponentialCone,
    NonnegativeCone,
    PowerCone,
    PowerConeND,
    PSDCone,
    SecondOrderCone,
    ZeroCone,
)

__all__ = [
    "PSD",
    "SOC",
    "CallbackParam",
    "Cone",
    "Constant",
    "Constraint",
    "ExpCone",
    "ExponentialCone",
    "Expression",
    "InCone",
    "Maximize",
    "Minimize",
    "NonNeg",
    "NonPos",
    "NonnegativeCone",
    "Objective",
    "PSDCone",
    "Parameter",
    "PowCone3D",
    "PowConeND",
    "PowerCone",
    "PowerConeND",
    "SecondOrderCone",
    "Variable",
    "Zero",
    "ZeroCone",
]
