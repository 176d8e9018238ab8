"""Running one measurement in a process of its own, and printing tables."""

import math
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def isolated(measure: Callable[[], Any], limit: float) -> Any:
    """The result of a call in a forked process, or None if it fails or overruns the limit."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        warnings.simplefilter("ignore")
        try:
            sender.send(measure())
        except Exception as error:
            print(f"  failed: {type(error).__name__}: {error}"[:200], flush=True)

    process = context.Process(target=work)
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def fastest(call: Callable[[], Any], repeats: int = 5, budget: float = 1.0) -> tuple[float, Any]:
    """The least seconds of up to `repeats` calls, with a result. It stops once over the budget."""
    began, best = time.perf_counter(), math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - start)
        if time.perf_counter() - began > budget:
            break
    return best, result


def geometric_mean(values: Iterable[float]) -> float:
    logs = [math.log(value) for value in values]
    return math.exp(sum(logs) / len(logs))


def heading(*columns: str) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(_cell, cells)) + " |", flush=True)


def _cell(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}"
    return f"{cell:,}" if isinstance(cell, int) else str(cell)


def agree(values: Sequence[float], tolerance: float = 1e-4) -> bool:
    return max(values) - min(values) <= tolerance * max(*map(abs, values), 1e-3)
