"""The leaves of the graph."""

from conicmi.expressions.constants import CallbackParam, Constant, Parameter
from conicmi.expressions.variable import Variable

__all__ = ["CallbackParam", "Constant", "Parameter", "Variable"]
