"""Files solved, against answers worked out by hand."""

import pickle

import numpy as np
import pytest

import conicmi as cm
from conicmi.formats import read
from tests.formats.files import DATA, OPTIMA, cbf, mps, save


def near(expected):
    return pytest.approx(expected, rel=1e-4, abs=1e-4)


def solved(folder, name, text):
    problem = read(save(folder, name, text))
    problem.solve(rtol=1e-7, max_iters=50_000)
    return problem


@pytest.mark.parametrize("name", OPTIMA)
def test_samples(name):
    problem = read(DATA / name)
    assert isinstance(problem, cm.Problem)
    assert problem.column_values() is problem.row_duals() is problem.reduced_costs() is None
    assert problem.solve() == near(OPTIMA[name])
    assert problem.status == "optimal"
    assert all(constraint.value(1e-3) for constraint in problem.constraints)


def test_answers_by_name_survive_pickling():
    problem = read(DATA / "diet.mps")
    problem.solve()
    problem = pickle.loads(pickle.dumps(problem))
    assert problem.name == "DIET"
    assert problem.column_values() == near({"OATS": 4, "MILK": 2, "BEANS": 1})
    assert problem.row_duals() == near({"ENERGY": 0.5, "PROTEIN": 0.75, "FAT": 0})
    assert problem.reduced_costs() == near({"OATS": -1.75, "MILK": 0, "BEANS": 0})


@pytest.mark.parametrize("kind", ["L", "G", "E"])
@pytest.mark.parametrize("sense", ["MIN", "MAX"])
def test_a_dual_is_the_slope_of_the_value(tmp_path, kind, sense):
    text = mps(f"N c;{kind} r", "x c 3 r 2", f"OBJSENSE {sense}\n", RHS="r 8 c -1", RANGES="r 2")
    problem = solved(tmp_path, "a.mps", text)
    limit = (6 if kind == "L" else 8) + (2 if sense == "MAX" else 0)
    assert problem.value == near(1 + 1.5 * limit)
    assert problem.row_duals() == near({"r": 1.5})


def test_a_concave_maximum(tmp_path):
    text = mps(columns="x c 6 r 1", head="OBJSENSE MAX\n", RHS="r 1 c 2", QUADOBJ="x x -2")
    problem = solved(tmp_path, "a.qps", text)
    assert (problem.value, problem.row_duals()["r"]) == near((3, 4))
    assert problem.reduced_costs() == near({"x": 0})


@pytest.mark.parametrize(("kind", "sign"), [("L", 1), ("G", -1)])
def test_a_quadratic_constraint(tmp_path, kind, sign):
    """The most x + y with x² + y² + 2x ≤ 7 is at (1, 2)."""
    text = mps(
        f"N c;{kind} r",
        f"x c -1 r {2 * sign};y c -1",
        RHS=f"r {7 * sign}",
        QCMATRIX_r=f"x x {sign};y y {sign}",
    )
    problem = solved(tmp_path, "a.qps", text)
    assert problem.column_values() == near({"x": 1, "y": 2})
    assert problem.row_duals() == near({"r": -sign / 4})
    assert problem.reduced_costs() == near({"x": 0, "y": 0})


def test_no_rows(tmp_path):
    problem = solved(tmp_path, "a.mps", mps("N c", "x c -2", BOUNDS="UP x 3"))
    assert (problem.value, problem.reduced_costs()["x"]) == near((-6, -2))
    assert problem.row_duals() == {}


@pytest.mark.parametrize(
    ("text", "status", "blamed"),
    [
        (mps("N c", "x c 1", BOUNDS="LO x 2;UP x 1"), "infeasible", "upper bound for x"),
        (mps("N c;G r", "x c 1", RHS="r 1"), "infeasible", "no point satisfies"),
        (mps(BOUNDS="FR x"), "unbounded", "moves x"),
    ],
    ids=["crossed", "empty-row", "unbounded"],
)
def test_no_solution(tmp_path, text, status, blamed):
    problem = solved(tmp_path, "a.mps", text)
    assert (problem.status, problem.column_values()) == (status, None)
    assert blamed in problem.message


def test_an_infeasible_problem_names_its_certificate(tmp_path):
    text = mps("N c;L r;G s", "x r 1 s 1;y r 1 s 1", RHS="r 1 s 2", BOUNDS="FR x;FR y")
    problem = solved(tmp_path, "a.mps", text)
    duals = problem.row_duals()
    assert problem.message.endswith(("In conflict: r, s", "In conflict: s, r"))
    assert duals["s"] > 0
    assert duals["r"] / duals["s"] == near(-1)


def test_sdpa_duals_have_the_shapes_of_the_blocks(tmp_path):
    """The largest eigenvalue of a matrix with two components, beside a slack diagonal block."""
    entries = ["0 1 1 3 2", "0 1 2 2 1", "1 1 1 1 1", "1 1 2 2 1", "1 1 3 3 1", "1 2 2 2 1"]
    problem = solved(tmp_path, "a.dat-s", "\n".join(["1", "2", "3 -2", "1", *entries]))
    duals = problem.row_duals()
    assert problem.column_values() == near({"x1": 2})
    assert duals["block1"] == near(np.array([[0.5, 0, 0.5], [0, 0, 0], [0.5, 0, 0.5]]))
    assert (duals["block2"].shape, duals["block2"][1]) == ((2,), near(0))


# A cone, its weights, all its entries but the first, and the least first entry as their function.
CONES = [
    ("Q", [], [3, 4], np.hypot),
    ("QR", [], [2, 3, 1], lambda a, b, c: (b**2 + c**2) / (2 * a)),
    ("EXP", [], [2, 1], lambda a, b: a * np.exp(b / a)),
    ("EXP*", [], [1, -2], lambda a, b: -b * np.exp(a / b - 1)),
    ("@0:POW", [2, 6], [2, 1.5], lambda a, b: b**4 / a**3),
    ("@0:POW", [1, 1], [4, 3, 4], lambda a, b, c: (b**2 + c**2) / a),
    ("@0:POW", [2, 1, 1], [1, 4, 2], lambda a, b, c: c**2 / np.sqrt(a * b)),
    ("@0:POW", [5], [3, 4], np.hypot),
    ("@0:POW", [1, 1], [3], lambda a: 0.0),
    ("@0:POW*", [1, 3], [1.5, 3], lambda a, b: b**4 / (a / 0.75) ** 3 / 4),
    ("@0:POW*", [1, 1], [4, 3, 4], lambda a, b, c: (b**2 + c**2) / a / 4),
]


@pytest.mark.parametrize("place", ["VAR", "CON"])
@pytest.mark.parametrize(("cone", "weights", "rest", "least"), CONES)
def test_cbf_cones_and_their_duals(tmp_path, place, cone, weights, rest, least):
    count, width = len(rest), len(rest) + 1
    body = [cone[3:] + "CONES", f"1 {len(weights)}", len(weights), *weights] if weights else []
    if place == "VAR":
        body += ["VAR", f"{width} 1", f"{cone} {width}", "CON", f"{count} 1", f"L= {count}"]
        body += ["ACOORD", count, *(f"{k} {k + 1} -1" for k in range(count))]
    else:
        body += ["VAR;1 1;F 1;CON", f"{width} 1", f"{cone} {width}", "ACOORD;1;0 0 1"]
    body += ["BCOORD", count, *(f"{k + (place == 'CON')} {b}" for k, b in enumerate(rest))]
    problem = solved(tmp_path, "a.cbf", cbf(";".join(map(str, [*body, "OBJACOORD;1;0 1"]))))
    assert (problem.status, problem.value) == ("optimal", near(least(*rest)))
    steps = 1e-6 * np.eye(count)
    slopes = [(least(*(rest + step)) - least(*(rest - step))) / 2e-6 for step in steps]
    duals = problem.reduced_costs() if place == "VAR" else problem.row_duals()
    assert list(duals.values()) == near([1, *-np.array(slopes)])


def test_cbf_matrix_variable(tmp_path):
    """The largest eigenvalue of [[2, 0, 1], [0, 1, 0], [1, 0, 2]], plus 10."""
    cost = "OBJFCOORD;4;0 0 0 2;0 1 1 1;0 2 2 2;0 2 0 1;OBJBCOORD;10"
    trace = "FCOORD;3;0 0 0 0 1;0 0 1 1 1;0 0 2 2 1;BCOORD;1;0 -1"
    problem = solved(tmp_path, "a.cbf", cbf(f"PSDVAR;1;3;CON;1 1;L= 1;{cost};{trace}", "MAX"))
    assert (problem.value, problem.row_duals()["row0"]) == near((13, 3))
    expected = np.array([[0.5, 0, 0.5], [0, 0, 0], [0.5, 0, 0.5]])
    assert problem.column_values()["X0"] == near(expected)


def test_cbf_matrix_constraint_adds_its_constant(tmp_path):
    entries = "HCOORD;2;0 0 0 0 1;0 0 1 1 1;DCOORD;3;0 0 0 1;0 1 0 3;0 1 1 1"
    problem = solved(tmp_path, "a.cbf", cbf(f"VAR;1 1;F 1;PSDCON;1;2;OBJACOORD;1;0 1;{entries}"))
    assert problem.value == near(2)
    assert problem.row_duals()["block0"] == near(np.array([[0.5, -0.5], [-0.5, 0.5]]))
