"""The prox of total variation, as a loop that Cython or Numba compiles, or Python interprets."""

from typing import Any


def denoise(
    values: Any, strengths: Any, width: int, knots: Any, bends: Any, lows: Any, highs: Any
) -> None:
    """Overwrite each run of `width` values with its prox, by Johnson's dynamic program.

    The derivative of the least cost of entries 0..i, as a function of entry i + 1, is piecewise
    linear and runs from -strength to strength. Its slope changes by bends[j] at knots[j], for j
    from `first` to `last`. Each entry adds two knots and each knot is dropped at most once, so the
    time is linear. The last four arguments are workspace, of length 2·width.
    """
    for group in range(len(strengths)):
        start, strength = group * width, strengths[group]
        if width == 1 or not strength > 0:
            continue
        first, last = width - 1, width
        knots[first] = lows[0] = values[start] - strength
        knots[last] = highs[0] = values[start] + strength
        bends[first], bends[last] = 1.0, -1.0
        for i in range(1, width):
            value, final = values[start + i], i == width - 1

            # From the left, to where the derivative is -strength, or zero for the final entry.
            slope, level = 1.0, value + strength if final else value
            while first <= last and slope * knots[first] < level:
                slope += bends[first]
                level += bends[first] * knots[first]
                first += 1
            lows[i] = level / slope
            if final:
                break
            first -= 1
            knots[first], bends[first] = lows[i], slope

            # From the right, to where it is strength.
            slope, level = 1.0, value
            while last > first and slope * knots[last] > level:
                slope -= bends[last]
                level -= bends[last] * knots[last]
                last -= 1
            last += 1
            knots[last] = highs[i] = level / slope
            bends[last] = -slope

        value = values[start + width - 1] = lows[width - 1]
        for i in range(width - 2, -1, -1):
            value = values[start + i] = min(max(value, lows[i]), highs[i])
