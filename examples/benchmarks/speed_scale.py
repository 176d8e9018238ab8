"""How time and memory grow with the data, on sparse logistic regression."""

import time
import tracemalloc
from argparse import Namespace

import families
from speed_overhead import seconds_per_iteration
from timing import fastest, heading, row

import conicmi as cm


def measure(rows: int) -> tuple[float, ...]:
    A, y, weight = families.classification(rows, rows // 20, 20)
    build = families.logistic_model(A, y, weight)
    data = (A.data.nbytes + A.indices.nbytes + A.indptr.nbytes + y.nbytes) / 1e6
    compiling, _ = fastest(lambda: build(cm).compile())
    iterating = seconds_per_iteration(build(cm), 50)
    began = time.perf_counter()
    tracemalloc.start()
    problem = build(cm)
    problem.solve()
    peak = data + tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    assert problem.status == "optimal"
    return compiling, iterating, time.perf_counter() - began, data, peak, peak / data


def growth(args: Namespace) -> None:
    heading(
        "nonzeros", "compile, s", "iteration, s", "solve, s", "data, MB", "peak, MB", "peak/data"
    )
    small, large = measure(100_000), measure(1_000_000)
    row("2e6", *small)
    row("2e7", *large)
    row("ratio", *(after / before for before, after in zip(small[:-1], large, strict=False)), "")
