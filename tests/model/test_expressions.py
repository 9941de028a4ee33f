import math
import random

import numpy as np
import pytest

from raymine.errors import InputError, Place
from raymine.model.expressions import parse
from tests.oracle.expressions import calculate

PLACE = Place("problem.yaml", 31, "mill.cash")
CURVES = {"recovery": np.array([[0.0, 0.1], [1.0, 0.5], [3.0, 0.9]])}
NAMES = {"a": 2.0, "b": -3.0, "zero": 0.0, "as": 5.0, "in": 7.0, "__in": 11.0, "Cu pct": 0.5, "out.mill.tonnes": 13.0}
NAMES |= {"if": 17.0, "lambda": 19.0, "größe": 23.0, "max": 29.0, "order": 31.0}


def value_of(text):
    return float(parse(text, PLACE, CURVES).evaluate(NAMES.__getitem__))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("25e6 + .5 + 2. + 1E-1", 25_000_002.6),
        ("1 + 2 * 3 - 8 / 4 / 2", 6),
        ("10 - 3 - 2", 5),
        ("-a ** 2", -4),
        ("a ** -1", 0.5),
        ("2 ** 3 ** 2", 512),
        ("- - +a", 2),
        ("7 % b", -2),
        ("-7 % 3", 2),
        ("a / zero", 0),
        ("zero / zero", 0),
        ("a % zero", 0),
        ("(a > b) + (a > 1)", 2),
        ("b < a < 1", 0),
        ("b < a <= 2 != 3", 1),
        ("a and b", 1),
        ("zero or b", 1),
        ("not a == 3", 1),
        ("1 or 0 and 0", 1),
        ("1 if zero else 2 if b else 3", 2),
        ("1 + 1 if zero else 5", 5),
        ("log(zero) if zero > 0 else 4", 4),
        ("min(a, b, 0) + max(a, 1)", -1),
        ("abs(b) + sqrt(16) + log(exp(a))", 9),
        ("recovery(-5) + recovery(50)", 1.0),
        ("recovery(a)", 0.7),
        ("as + in + __in + lambda", 42),
        ("`Cu pct` * `if`", 8.5),
        ("out.mill.tonnes + out.`mill`.tonnes", 26),
        ("größe + order", 54),
        ("max(max, 1)", 29),
        ("  a\n  * 3\n", 6),
    ],
)
def test_value(text, expected):
    assert value_of(text) == pytest.approx(expected, rel=1e-12)


def random_text(rng, depth):
    """Mostly without brackets, so that precedence decides."""
    if depth == 0:
        return rng.choice(["a", "b", "zero", "as", "1", "2.5", "-1", "a ** 2", "-b ** 2"])
    forms = [f"{{}} {sign} {{}}" for sign in "+ - * / % < <= > >= == != and or + - *".split()]  # noqa: SIM905
    forms += ["({})", "(not {})", "({} if ({}) else {})", "min({}, {}, {})", "max({}, {})", "abs({})", "recovery({})"]
    return rng.choice(forms).format(*(random_text(rng, rng.randrange(depth)) for _ in range(3)))


def test_random_expressions_mean_what_they_do_in_python():
    rng = random.Random(0)
    for _ in range(1500):
        text = random_text(rng, 6)
        assert value_of(text) == pytest.approx(calculate(text, NAMES.__getitem__, CURVES), abs=1e-9), text


def test_arrays_are_worked_element_by_element():
    values = {"cu": np.array([[0.0, 2.0], [4.0, 8.0]]), "t": np.array([[0.0], [2.0]])}
    assert parse("cu / t if cu < 8 else -1", PLACE).evaluate(values.__getitem__).tolist() == [[0, 0], [2, -1]]


def test_names_are_listed_once_without_functions():
    assert parse("b * recovery(a) + min(b, `Cu pct`)", PLACE, CURVES).names == ["b", "a", "Cu pct"]


@pytest.mark.parametrize("text", ["log(zero)", "sqrt(b)", "b ** 0.5", "exp(1000)", "9 ** 9 ** 9"])
def test_a_result_out_of_range_is_left_for_the_caller_to_refuse(text):
    assert not math.isfinite(value_of(text))


@pytest.mark.parametrize(
    ("text", "cause", "remedy"),
    [
        ("", "ends where a number or a name should follow", "Complete"),
        ("a +", "ends where", "Complete"),
        ("(a + b", "`)` should follow", "Complete"),
        ("a if b", "`else` should follow", "Complete"),
        ("a + b)", "has `)`", "brackets"),
        ("a ^ 2", "has `^`", "`**`"),
        ("a = 2", "has `=`", "`==`"),
        ("a && b", "has `&`", "`and`"),
        ("a | b", "has `|`", "`or`"),
        ("!a", "has `!`", "`not`"),
        ("a == 'SUL", "has `'`", "Close the quote"),
        ("`Cu pct * 2", "has ```", "Close the backtick"),
        ("Cu pct * 2", "has `pct`", "backticks"),
        ("2a", "has `a`", "operators"),
        ("1,000 * a", "has `,`", "operators"),
        ("a // 2", "has `/`", "operators"),
        ("a[0]", "has `[`", "operators"),
        ("a in b", "has `in`", "operators"),
        ("lambda: 1", "has `:`", "operators"),
        ("else + 1", "has `else`", "backticks"),
        ("recovry(a)", "calls `recovry`", "Did you mean `recovery`?"),
        ("round(a)", "neither a function nor a curve", "Use one of"),
        ("__import__('math')", "neither a function nor a curve", "Use one of"),
        ("min(a)", "gives `min` one value", "two or more"),
        ("log(a, 10)", "gives `log` 2 values", "Give it one"),
        ("recovery(a, b)", "gives `recovery` 2 values", "Give it one"),
        pytest.param("(" * 500 + "a" + ")" * 500, "nested too deeply", "Split it", id="brackets"),
        pytest.param("-" * 2000 + "a", "nested too deeply", "Split it", id="signs"),
        pytest.param("(1 < " * 19 + "a" + " < 3)" * 19, "nested too deeply", "Split it", id="comparisons"),
        pytest.param("a" + " + a" * 5000, "more than 5000 terms", "Split it", id="length"),
    ],
)
def test_anything_else_is_refused(text, cause, remedy):
    with pytest.raises(InputError) as refusal:
        parse(text, PLACE, CURVES)
    message = str(refusal.value)
    assert message.startswith("problem.yaml:31: mill.cash ")
    assert cause in message
    assert remedy in message


def test_a_long_sum_needs_no_deep_recursion():
    assert value_of("a" + " + a" * 2000) == 4002
