"""Small files for the tests, and ways to look at what was read."""

from pathlib import Path

import numpy as np

from conicmi.formats import parse

DATA = Path(__file__).parents[2] / "examples" / "data"
OPTIMA = {
    "diet.mps": 13.0,
    "portfolio.qps": 1.375,
    "eigenvalue.dat-s": 3.0,
    "cones.cbf": 21 + np.e,
}
SAMPLES = {name: (DATA / name).read_text() for name in OPTIMA}


def save(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def parsed(folder, name, content, **options):
    return parse(save(folder, name, content), **options)


def mps(rows="N c;L r", columns="x c 1 r 1", head="", **sections):
    """A free MPS file; semicolons stand for line ends. The first row is on line 3."""
    text = f"NAME test\n{head}"
    for keyword, lines in {"ROWS": rows, "COLUMNS": columns, **sections}.items():
        text += (
            keyword.replace("_", " ") + "\n" + "".join(f" {line}\n" for line in lines.split(";"))
        )
    return text + "ENDATA\n"


def cbf(body, sense="MIN"):
    """A CBF file; semicolons stand for line ends. The body starts on line 5."""
    return f"VER;3;OBJSENSE;{sense};{body};".replace(";", "\n")


def numbers(program):
    """All that a program means apart from its names, in a form that compares with ==."""
    matrices = [program.matrix, *([] if program.hessian is None else [program.hessian])]
    matrices += [part.matrix for part in (*program.cones, *program.quadratic_rows.values())]
    vectors = [program.cost, program.lower, program.upper, program.row_lower, program.row_upper]
    vectors += [cones.offset for cones in program.cones]
    vectors += [cones.weights for cones in program.cones if cones.weights is not None]
    arrays = [matrix.toarray() for matrix in matrices] + vectors
    kinds = [(cones.kind, cones.width) for cones in program.cones]
    return program.maximize, program.constant, kinds, [array.tolist() for array in arrays]
