import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spcflow.sources.derived.expression import ExpressionError, parse
from tests.sources.derived.rig import NAN, derive, notes, values, wanted, wide


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("a + b * 2 - 1", 11),
        ("(a + b) * 2", 18),
        ("a - b - 1", 2),
        ("a / b / 2", 1),
        ("-b^2", -9),
        ("2 ** b ^ 2", 512),
        ("a ^ -1", 1 / 6),
        ("A * 1.5e-1 + .1", 1),
        ("{Inlet  PRESSURE} - pump.flow", 9),
        ("(a > b) + (a <= 6) + (a == b) + (a != b) + (a < b) + (b >= 3)", 4),
        ("a > 9 and b > 9 or not b > 9", 1),
        ("a > 5 AND b > 5", 0),
        ("abs(b - a) + sqrt(a + b)", 6),
        ("min(a, b, 4) + MAX(a, b) + mean(a, b, 0)", 12),
        ("log(a) + log10({Inlet pressure}) + exp(b)", math.log(6) + 1 + math.exp(3)),
        ("if(a > b, a, gone)", 6),
    ],
)
def test_arithmetic(expression, expected):
    row = wide(a=[6], b=[3], gone=[NAN], **{"Inlet pressure": [10], "pump.flow": [1]})
    assert values(expression, row) == [pytest.approx(expected)]


@pytest.mark.parametrize(
    "expression",
    [
        *("a + gone", "a / 0", "0 / (a - a)", "1 / (1 / (a - a))", "log(a - a)", "sqrt(-a)", "exp(a * 999)"),
        *("gone > 1", "gone ^ 0", "max(a, gone)", "mean(a, gone)", "if(gone, 1, 2)", "a or gone", "huge < 1"),
    ],
)
def test_a_missing_input_or_an_impossible_operation_gives_a_missing_value(expression):
    assert values(expression, wide(a=[6], gone=[NAN], huge=[math.inf])) == [None]


def test_the_functions_of_earlier_rows_agree_with_pandas():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"t": rng.uniform(1, 9, 300).cumsum(), "x": rng.random(300).cumsum()})
    frame.loc[rng.random(300) < 0.1, "x"] = NAN
    x, known = frame.x, frame.dropna().diff()
    slope = (known.x / known.t).reindex(frame.index)
    for expression, expected in {
        "diff(x)": x.diff(),
        "diff(x, 12) + lag(x)": x.diff(12) + x.shift(),
        "lag(diff(diff(x)), 3)": x.diff().diff().shift(3),
        "rate(x)": slope * 3600,
        "rate(x, 1min)": slope * 60,
        "slope(-x, 1s)": -slope,
    }.items():
        batch = wide(frame.t, x=x)
        found = values(expression, batch.take(slice(2)), batch.take(slice(2, 7)), batch.take(slice(7, None)))
        np.testing.assert_allclose(np.array(found, float), expected, rtol=1e-12)


def test_a_total_that_is_reset_has_no_rate_there_and_a_person_is_told():
    batch = wide(total=[10, 12, 1, 4])
    assert values("rate(total)", batch) == [None, 2, None, 3]
    assert "write 'slope'" in notes(derive(wanted("rate(total)"), [batch]))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a / ", 'at the end of "a / ": a field or a number is missing'),
        ("(a + b", "a ')' is missing"),
        ("a + b)", "at character 6"),
        (
            "Inlet pressure - 2",
            "at character 7 of \"Inlet pressure - 2\": expected an operator, not 'pressure'. Put",
        ),
        ("{Inlet - 2", "Close the name"),
        ("2x", "starts with a digit"),
        ("a * 0,5", "decimal point"),
        ("a = 1", "write '=='"),
        ("1 < a < 2", "cannot be chained"),
        ("sqr(a)", "Did you mean 'sqrt'?"),
        ("mean(a)", "'mean' takes two or more values, not 1"),
        ("abs(a, b)", "takes one value"),
        ("lag(a, 0)", "from 1 to 1000"),
        ("lag(a, b)", "from 1 to 1000"),
        ("rate(a, often)", "such as 1s"),
        ("{TI_*} + 1", "must name one field"),
        ("3 * 4", "reads no field"),
        ("a * 1e999", "too large"),
        ("state == 'RUN'", "only numbers"),
        ("__import__('os')", "there is no function '__import__'"),
        ("(" * 900 + "a" + ")" * 900, "limit of 20 levels"),
        ("-" * 900 + "a", "limit of 20 levels"),
        ("a" + "+a" * 900, "limit of 200 operations"),
        ("a" * 2001, "limit of 2,000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_pointed_at(text, said):
    with pytest.raises(ExpressionError) as error:
        parse(text)
    assert said in str(error.value) and len(str(error.value)) < 300


@given(
    st.lists(st.sampled_from([*"ab12.,()+-*/^<={} ", "lag", "min", "rate", "if", " not ", "1h"]), max_size=12)
)
@settings(max_examples=300, deadline=None)
def test_any_text_is_refused_or_can_be_worked_out(parts):
    try:
        inputs = parse(text := "".join(parts)).inputs
    except ExpressionError:
        return
    assert len(values(text, wide([1, 2], **{name: [0, 2] for name in inputs}))) == 2


def test_the_stored_meaning_of_an_expression_stays_as_it_is():
    assert wanted("(A+{ b }) / rate( c, 1h )", by="line").derived[0].meaning == (
        '["d", "/(+({a},{b}),rate({c},3600.0))", ["line"]]'
    )
