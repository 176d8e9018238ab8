"""A small stand-in for the compiler, which lowers an expression and evaluates its form."""

import numpy as np

from conicmi.expressions.data import dense
from conicmi.expressions.traversal import evaluate, postorder
from conicmi.operators.forms import Form


class Lowered:
    """The form of an expression, with a value for each of its columns."""

    def __init__(self, expression):
        self.point = np.empty(0)
        self.functions = []
        parts = {}
        for node in postorder([expression]):
            if node.is_constant():
                parts[id(node)] = evaluate(node)
            elif not node.args:
                parts[id(node)] = self.new_columns(node.value)
            else:
                parts[id(node)] = node.lower([parts[id(arg)] for arg in node.args], self.apply)
                assert parts[id(node)].size == node.size
        self.form = Form.of(parts[id(expression)])
        self.value = self.value_of(self.form).reshape(expression.shape)

    def new_columns(self, values):
        form = Form.identity(self.point.size, np.size(values))
        self.point = np.append(self.point, values)
        return form

    def value_of(self, form):
        return form.matrix(self.point.size) @ self.point + form.offset

    def apply(self, function, form):
        self.functions.append(function)
        return self.new_columns(function.value(self.value_of(form)))


def assert_value(expression, expected):
    """The shape, the value and the lowered value of an expression are those expected."""
    expected = np.asarray(dense(expected))
    assert expression.shape == expected.shape
    assert np.shape(expression.value) == expected.shape
    np.testing.assert_allclose(dense(expression.value), expected, rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(Lowered(expression).value, expected, rtol=1e-10, atol=1e-10)
