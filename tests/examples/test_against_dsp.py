"""Our half of the benchmark against DSP, which needs an environment of its own."""

import against_dsp
import pytest

# The values that DSP 0.4.2 finds for the small sizes.
VALUES = {"matrix_game": 0.49617, "robust_portfolio": -0.0427026, "robust_regression": 4.70919}


@pytest.mark.parametrize("model", against_dsp.SIZES)
def test_small_models_have_the_values_of_dsp(model):
    build = model(*against_dsp.SIZES[model][0])
    value = against_dsp.answer(build, against_dsp.language("conicmi"))
    assert value == pytest.approx(VALUES[model.__name__], rel=1e-4)


def test_the_table_shows_overruns_failures_and_disagreement():
    assert against_dsp.cells([2.0, 1.0], None, 20) == [2.0, "> 20", "> 10", "1", ""]
    assert against_dsp.cells([2.0, 1.0], "failed", 20) == [2.0, "failed", "", "1", ""]
    assert against_dsp.cells(None, [4.0, 1.0], 20) == ["> 20", 4.0, "", "", ""]
    assert against_dsp.cells([2.0, 1.0], [4.0, 2.0], 20)[2:] == [2.0, "1", "5e-01, **disagree**"]
