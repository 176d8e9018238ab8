"""Losses summed over the rows of Dask arrays. It is loaded when a model meets such an array.

`leaf` stands for an array in a model. `totals` finds the sums over rows, and `rows` states each
as a `program` of `steps` for the workers. `rounds` runs programs on the blocks of `sources`,
`loss` shows them to the compiler as smooth functions, and `newton` spends few rounds on them.
"""

from conicmi.dask.leaf import as_leaf

__all__ = ["as_leaf"]
