"""Steps as the search sees them while it is hot."""

import numpy as np
import pytest

from raymine.errors import Place
from raymine.model.expressions import parse
from raymine.valuation.steps import Ramps, plain

HEADS = np.array([0, 0.5, 0.8, 0.9, 1, 1.1, 1.2, 3])
FORMS = [
    "0.9 if head >= 1 else 0.5",
    "0.5 if 1 > head else 0.9",
    "0.5 + 0.4 * (head >= 1)",
    "0.9 if head >= 1 else 0.5 if head > 0 else 0.5",
]


def value(text, width):
    ramps = Ramps(width, lambda each: np.ndim(each) > 0)
    return plain(parse(text, Place("")).evaluate({"head": HEADS}.get, ramps.operate))


@pytest.mark.parametrize("text", FORMS)
def test_a_step_becomes_a_ramp_around_its_threshold(text):
    assert value(text, 0.4) == pytest.approx([0.5, 0.5, 0.5, 0.6, 0.7, 0.8, 0.9, 0.9])


@pytest.mark.parametrize("text", [*FORMS, "head > 0.8 and head <= 1.1", "not 0.5 < head < 1", "head > 2 * head - 1"])
def test_with_no_width_every_value_is_exact(text):
    assert value(text, 0.0).tolist() == parse(text, Place("")).evaluate({"head": HEADS}.get).tolist()


@pytest.mark.parametrize("text", ["sqrt(head - 1) if head > 1 else 0", "log(head) if head > 0 else 0"])
def test_a_guard_still_guards(text):
    assert np.isfinite(value(text, 0.9)).all()
