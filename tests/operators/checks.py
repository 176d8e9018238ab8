"""Checks that the tests of cones and of functions share."""

import importlib
import inspect
import pkgutil

import numpy as np
from numpy.testing import assert_allclose


def leaves(package, base):
    """The package's concrete subclasses of `base` that it exports or that nothing extends."""
    modules = [
        importlib.import_module(f"{package.__name__}.{module.name}")
        for module in pkgutil.iter_modules(package.__path__)
    ]
    return {
        kind
        for module in modules
        for name, kind in inspect.getmembers(module, inspect.isclass)
        if issubclass(kind, base)
        and kind.__module__ == module.__name__
        and (name in package.__all__ or not kind.__subclasses__())
    }


def check_jacobian(jacobian, function, point, rng, exact_diagonal=True):
    direction = rng.normal(size=point.size)
    difference = (function(point + 1e-6 * direction) - function(point - 1e-6 * direction)) / 2e-6
    product = jacobian @ direction
    assert_allclose(product, difference, atol=2e-6)

    blocks = jacobian.blocks()
    assert blocks.shape == (jacobian.count, jacobian.width, jacobian.width)
    by_blocks = blocks @ direction.reshape(jacobian.count, -1, 1)
    assert_allclose(by_blocks.ravel(), product, atol=1e-7)
    check_spectrum(blocks, 1e-7)
    diagonal = np.einsum("kii->ki", blocks).ravel()
    assert_allclose(jacobian.diagonal(), diagonal, atol=1e-7 if exact_diagonal else 0.2)


def check_spectrum(blocks, tolerance):
    assert_allclose(blocks, blocks.swapaxes(1, 2), atol=tolerance)
    values = np.linalg.eigvalsh(blocks)
    assert values.min() >= -tolerance
    assert values.max() <= 1 + tolerance
