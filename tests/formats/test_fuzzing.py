import pytest

from tests.formats import fuzzing

COUNTS = {"expressions": 3000, "minelib": 400, "tables": 150, "gslib": 100, "problem_files": 100}
COUNTS |= {"surfaces": 150, "omf": 100}


@pytest.mark.parametrize("target", fuzzing.TARGETS, ids=lambda target: target.__name__)
def test_damaged_input_ends_in_a_result_or_an_input_error(target, tmp_path):
    outcomes = {fuzzing.is_read(target, seed, tmp_path) for seed in range(COUNTS[target.__name__])}
    assert outcomes == {True, False}


@pytest.mark.parametrize("target", fuzzing.TARGETS, ids=lambda target: target.__name__)
def test_the_input_is_valid_before_it_is_damaged(target, tmp_path, monkeypatch):
    monkeypatch.setattr(fuzzing, "damaged", lambda rng, content: content)
    assert all(fuzzing.is_read(target, seed, tmp_path) for seed in range(12))
