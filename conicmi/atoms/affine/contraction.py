"""Einstein summation, as a series of diagonals, sums and matrix products."""

from __future__ import annotations

import re
from collections.abc import Collection
from math import prod
from string import ascii_letters
from typing import Any, NamedTuple

import numpy as np

from conicmi.expressions.arithmetic import Multiply
from conicmi.expressions.expression import Expression, as_expression, shown_as
from conicmi.expressions.products import MatMul
from conicmi.expressions.shapes import listing
from conicmi.expressions.structure import Reshape, Sum, Transpose

_SUBSCRIPTS = re.compile(r"[A-Za-z]*(\.\.\.)?[A-Za-z]*")


class _Term(NamedTuple):
    """An expression with a letter for each axis."""

    expression: Expression
    letters: str

    def arranged(self, *groups: str) -> Expression:
        """The expression with one axis for each group of letters."""
        result = self.expression
        axes = [self.letters.index(letter) for letter in "".join(groups)]
        lengths = dict(zip(self.letters, result.shape, strict=True))
        shape = tuple(prod(lengths[letter] for letter in group) for group in groups)
        if axes != sorted(axes):
            result = Transpose(result, axes)
        return result if result.shape == shape else Reshape(result, shape, "C")

    def keeping(self, wanted: Collection[str]) -> _Term:
        """The term summed over its other letters."""
        axes = tuple(axis for axis, letter in enumerate(self.letters) if letter not in wanted)
        letters = "".join(letter for letter in self.letters if letter in wanted)
        return _Term(Sum(self.expression, axes), letters) if axes else self


def einsum(subscripts: str, *exprs: Any, optimize: Any = "greedy") -> Expression:
    """Sums of products in NumPy's subscript notation. `optimize` chooses the order, as there."""
    args = [as_expression(expr) for expr in exprs]
    shells = [np.broadcast_to(0.0, arg.shape) for arg in args]
    try:
        inputs, output = _parse(subscripts, args)
        plain = f"{','.join(inputs)}->{output}"
        path = np.einsum_path(plain, *shells, optimize=optimize or "greedy")[0][1:]
    except ValueError as error:
        raise ValueError(
            f"Cannot apply einsum {subscripts!r} to {listing(args)}: {error}"
        ) from None
    lengths: dict[str, int] = {}
    for arg, letters in zip(args, inputs, strict=True):
        for letter, length in zip(letters, arg.shape, strict=True):
            if length != 1 or letter not in lengths:
                lengths[letter] = length
    terms = [_term(arg, letters, lengths) for arg, letters in zip(args, inputs, strict=True)]
    for step in path:
        chosen = [terms.pop(index) for index in sorted(step, reverse=True)]
        result = chosen.pop()
        while chosen:
            other = chosen.pop()
            wanted = output + "".join(term.letters for term in terms + chosen)
            result = _contract(result, other, wanted, lengths)
        terms.append(result)
    return shown_as(terms[0].keeping(output).arranged(*output), "einsum", args, repr(subscripts))


def _parse(subscripts: str, args: list[Expression]) -> tuple[list[str], str]:
    """The letters of each argument and of the result, with every ellipsis spelled out."""
    left, arrow, output = subscripts.replace(" ", "").partition("->")
    inputs = left.split(",")
    if len(inputs) != len(args) or not all(map(_SUBSCRIPTS.fullmatch, [*inputs, output])):
        raise ValueError("it needs one group of letters for each expression.")
    if not arrow:
        output = "..." + "".join(sorted(c for c in left if c.isalpha() and left.count(c) == 1))
    spare = "".join(letter for letter in ascii_letters if letter not in subscripts)
    widest = 0
    for index, (letters, arg) in enumerate(zip(inputs, args, strict=True)):
        covered = max(arg.ndim - len(letters) + 3, 0) if "..." in letters else 0
        inputs[index] = letters.replace("...", spare[:covered][::-1])
        widest = max(widest, covered)
        if len(inputs[index]) != arg.ndim:
            raise ValueError(f"{letters!r} does not have one letter for each of {arg.ndim} axes.")
    if (widest and "..." not in output) or len(set(output) - {"."}) != len(output.replace(".", "")):
        raise ValueError("the result must keep the ellipsis, and may not repeat a letter.")
    return inputs, output.replace("...", spare[:widest][::-1])


def _term(arg: Expression, letters: str, lengths: dict[str, int]) -> _Term:
    """An argument with its diagonals taken, and without the axes along which it is broadcast."""
    own = list(zip(letters, arg.shape, strict=True))
    kept = "".join(dict.fromkeys(letter for letter, length in own if length == lengths[letter]))
    if kept == letters:
        return _Term(arg, letters)
    if len(set(own)) != len(set(letters)):
        raise ValueError(
            f"einsum takes a diagonal {letters!r} of {listing([arg])}, which has none."
        )
    grids = dict(zip(kept, np.indices([lengths[c] for c in kept], sparse=True), strict=True))
    return _Term(arg[tuple(grids.get(letter, 0) for letter in letters)], kept)


def _contract(left: _Term, right: _Term, wanted: str, lengths: dict[str, int]) -> _Term:
    """The product of two terms, summed over the letters that are no longer wanted."""
    left, right = left.keeping(wanted + right.letters), right.keeping(wanted + left.letters)
    batch = "".join(c for c in left.letters if c in right.letters and c in wanted)
    inner = "".join(c for c in left.letters if c in right.letters and c not in wanted)
    rows = "".join(c for c in left.letters if c not in right.letters)
    columns = "".join(c for c in right.letters if c not in left.letters)
    stack = [batch] if batch else []
    first, second = left.arranged(*stack, rows, inner), right.arranged(*stack, inner, columns)
    product = MatMul(first, second) if inner else Multiply(first, second)
    letters = batch + rows + columns
    return _Term(Reshape(product, [lengths[letter] for letter in letters], "C"), letters)
