"""No disguise may turn a planted answer into another confident one.

A failure names its draws. See one with `python examples/benchmarks/planted.py DRAW --verbose`.
"""

import planted
import pytest
from disguises import DISGUISES

MOST_ITERATIONS = 3000  # ends a draw that would otherwise only cost time
DRAWS_OF_A_KIND = 6


def graded(draws):
    """The draws that are not right, with their reasons, by grade."""
    found = {planted.UNFINISHED: [], planted.WRONG: []}
    for draw in draws:
        outcome, reason = planted.grade(*planted.solve(draw, max_iters=MOST_ITERATIONS))
        if outcome != planted.RIGHT:
            found[outcome].append(f"{draw}: {reason}")
    return found[planted.UNFINISHED], found[planted.WRONG]


@pytest.mark.parametrize("kind", planted.KINDS)
def test_a_plain_model_is_solved(kind):
    assert graded([planted.Draw(kind, "plain", 0)]) == ([], [])


@pytest.mark.parametrize("kind", planted.KINDS)
def test_no_disguise_gives_a_false_status(kind):
    seed = int.from_bytes(kind.encode())
    unfinished, wrong = graded(planted.sample(DRAWS_OF_A_KIND, seed, [kind]))
    assert not wrong
    assert len(unfinished) <= DRAWS_OF_A_KIND // 3, unfinished


@pytest.mark.parametrize("disguise", DISGUISES)
def test_one_disguise_leaves_everyday_models_solved(disguise):
    kinds = ["lp", "qp", "socp", "schedule", "fit_squares", "fit_l1", "vi_linear"]
    assert graded(planted.sample(len(kinds), 0, kinds, [disguise])) == ([], [])


def test_the_grader_notices_a_false_answer():
    scene, answer = planted.solve(planted.Draw("schedule", "plain", 0))
    assert planted.grade(scene, answer)[0] == planted.RIGHT
    ((times, best),) = answer.point
    spoiled = {
        "value": answer.value + 1,
        "point": [(times, best[::-1])],
        "status": "infeasible",
    }
    for name, false in spoiled.items():
        other = type(answer)(**vars(answer) | {name: false})
        assert planted.grade(scene, other)[0] == planted.WRONG


@pytest.mark.parametrize(
    "draw",
    [
        "lmi:columns+rows+objective+limits:892311",  # a large axis of a cone hides a small one
        "saddle_quadratic:restate+negligible:664692",  # a column has only negligible entries
        "vi_polyhedral:columns+rows+restate+negligible:416092",
        "fit_poisson:shift+rows+objective+restate:170182",  # one row outweighs a column of dates
        "game_cournot:shift+negligible:511026",  # a potential's value says little of the point
        "vi_infeasible:shift+negligible:983380",  # only negligible entries join two parts
        "fit_huber:negligible:789702",  # and only they bend a column
        "infeasible_lmi_narrow:rows:291291",  # a small diagonal entry hides behind a large one
        "no_solution_vi:shift+far_start+restate:40273",  # rounding far out looks non-monotone
    ],
)
def test_hard_draws_are_right(draw):
    kind, disguise, seed = draw.split(":")
    assert graded([planted.Draw(kind, disguise, int(seed))]) == ([], [])


@pytest.mark.parametrize(
    "draw",
    [
        "no_solution_vi:shift+objective+restate+limits:350541",
        "vi_infeasible:shift+rows:358613",
        "vi_infeasible:shift+negligible+limits:126350",
        "game_cournot:shift+columns+warm+limits:635192",
        "infeasible_lp_narrow:shift+columns+rows+negligible:221974",
        "infeasible_schedule_narrow:shift+columns+rows+warm:168203",
        "qcqp:shift+rows+far_start:256556",  # rounding at a far point spoils the value
    ],
)
def test_what_rounding_hides_far_from_the_origin_is_not_called_optimal(draw):
    kind, disguise, seed = draw.split(":")
    assert not graded([planted.Draw(kind, disguise, int(seed))])[1]


def test_a_tangent_far_beyond_the_data_proves_no_infeasibility():
    assert not graded([planted.Draw("far_away", "rows+far_start+restate", 830870)])[1]


def test_a_start_is_found_within_bounds_where_exp_overflows_at_every_simple_one():
    draw = planted.Draw("infeasible_cone_narrow", "shift+warm", 132304)
    unfinished, wrong = graded([draw])
    assert not wrong
    assert "SolverError" not in "".join(unfinished)
