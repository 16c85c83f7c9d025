import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from halfwidth import InvalidError, Model
from halfwidth.ingest.block import Layout
from halfwidth.ingest.formats.frames import from_frame
from halfwidth_client import derive_spec
from tests.cases import fitted, values

FUNCTIONS = {"np": np, "log": np.log, "log1p": np.log1p, "exp": np.exp, "sqrt": np.sqrt}
RIGHT_SIDES = [
    "x + z",
    "x + g",
    "z + h + x + g",
    "0 + g + x",
    "g + h - 1",
    "x * z",
    "g * x",
    "x * g",
    "g * h",
    "g:h",
    "0 + g:h",
    "x:g",
    "g + g:h",
    "g * h * x",
    "g * h * x - g:h:x - h",
    "(x + z + g) ** 2",
    "g / x",
    "(x + z):(g + h)",
    "x + log(size) + I(x**2) + g * weekend",
    "np.log1p(size) + sqrt(size):h + abs(z) + exp(-x/4)",
    "C(hour) + x",
    "C(hour) + hour:x",
    "C(g, Treatment('b')) * z",
    'C(g, Treatment(reference="c")) + I(x > 0)',
    "I((x > 0) & (z <= 0.5)) * z",
    "I(1 * (g == 'a')):x + I(x*-2 + z/3)",
    "Q('odd name') + I(hour % 2) + np.minimum(x, 0)",
    "1",
]
FAMILIES = {"linear": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}


@pytest.fixture(scope="module")
def frame():
    rng, n = np.random.default_rng(0), 7000
    numbers = dict(zip(("x", "z", "odd name"), rng.standard_normal((3, n)), strict=True))
    levels = {
        "g": rng.choice(list("abc"), n),
        "h": rng.choice(["no way", "yes please"], n),
        "hour": rng.integers(4, size=n),
    }
    frame = pd.DataFrame(numbers | levels | {"weekend": rng.random(n) < 0.3, "size": rng.lognormal(size=n)})
    return frame.assign(y=1 * (rng.logistic(size=n) < 0.5 * frame.x * (frame.g == "a") - frame.z / 3))


@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_names_design_and_fit_are_statsmodels(frame, right):
    kind = list(FAMILIES)[len(right) % 3]
    y, x = patsy.dmatrices(f"y ~ {right}", frame, eval_env=patsy.EvalEnvironment([FUNCTIONS]), return_type="dataframe")
    model = fitted(derive_spec(frame, kind, formula=f"y ~ {right}"), frame)
    assert model.info().parameters == list(x)
    estimator = model._stream.estimator
    assert_allclose(estimator.data(from_frame(Layout.of(estimator), frame).rows).x, x, rtol=1e-14)
    exact = sm.GLM(y, x, family=FAMILIES[kind]()).fit(cov_type="HC0")
    assert np.abs((values(model.intervals()) - exact.params) / exact.bse).max() < 0.25
    if right != "1":
        predicted = [
            row.estimate for row in Model.restore(model.snapshot()).predict(frame[:5].drop(columns="y")).predictions
        ]
        assert_allclose(predicted, exact.predict(x[:5]), atol=0.01)


def test_a_function_as_the_target_and_names_in_backticks(frame):
    model = fitted(
        {"kind": "linear", "formula": "log(size) ~ `odd name` + lambda"}, frame.assign(**{"lambda": frame.x})
    )
    exact = np.linalg.lstsq(sm.add_constant(frame[["odd name", "x"]]), np.log(frame["size"]))[0]
    assert model.info().parameters == ["Intercept", "odd name", "lambda"]
    assert_allclose(values(model.intervals()), exact)
    assert fitted({"kind": "logistic", "formula": "I(size > 1) ~ x"}, frame).intervals().status == "ok"
    median = fitted({"kind": "quantile", "formula": "size ~ 1"}, frame)
    assert median.intervals()["Intercept"].estimate == pytest.approx(frame["size"].median(), rel=1e-3)


def test_plain_columns_are_the_same_model_as_features(frame):
    g = {"name": "g", "levels": list("abc")}
    by_formula = fitted({"kind": "logistic", "formula": "y ~ x + g + z", "features": [g]}, frame)
    by_features = fitted({"kind": "logistic", "target": "y", "features": [g, "x", "z"]}, frame)
    assert by_formula.intervals() == by_features.intervals()
    assert by_formula._stream.estimator.intake.is_plain


@pytest.mark.parametrize(
    ("formula", "bad", "complaint"),
    [
        ("y ~ log(x)", 0, r"Row 4: the term 'log\(x\)' has no finite value where 'x' is 0"),
        ("y ~ I(sqrt(x) > 1)", -1, r"Row 4: the term 'I\(sqrt\(x\) > 1\)' has no finite value where 'x' is -1"),
        ("y ~ I(1/x)", 0, "Row 4: the term 'I.1 / x.' has no finite"),
        ("y ~ exp(x)", 200, "Row 4: the term 'exp.x.' is larger than 1e"),
        ("y ~ x:I(x + 1)", 1e40, "Row 4: the term 'x:I.x . 1.' is larger"),
        ("I(y - x) ~ 1", 9, "Row 4: the term 'I.y - x.' is -4, which is negative"),
    ],
)
def test_a_row_outside_a_domain_is_refused(formula, bad, complaint):
    model = Model(kind="poisson", formula=formula)
    with pytest.raises(InvalidError, match=complaint):
        model.observe({"x": [1, None, 2, bad], "y": [5, 5, 5, 5]})
    assert model.n == 0
    assert model.observe({"x": [1, None], "y": [5, 5]}).skipped == 1


@pytest.mark.parametrize(
    ("formula", "complaint"),
    [
        ("x + z", "no ~"),
        ("y ~ x +", "it ends where"),
        ("y ~ x ^ 2", r"A power is written \*\*"),
        ("y ~ x ** 2", r"I\(x \*\* 2\)"),
        ("y ~ 2 * x", "only numbers"),
        ("y ~ (x > 0)", r"in I\(\)"),
        ("y ~ my column", "backticks"),
        ("y ~ lgo(x)", "no function 'lgo'.*Did you mean 'log'"),
        ("y ~ __import__('os')", "no function"),
        ("y ~ I(0 < x < 1)", "each comparison in parentheses"),
        ("y ~ y + x", "among the terms"),
        ("y + z ~ x", "left side"),
        ("y ~ 0", "needs its intercept"),
        ("y ~ " + "(" * 50 + "x" + ")" * 50, "nested"),
        ("y ~ (" + "+".join(f"x{k}" for k in range(40)) + ")**2", "too many terms"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_formula_says_why(formula, complaint):
    with pytest.raises(InvalidError, match=complaint):
        Model(kind="linear", formula=formula)


WORDS = [
    "x",
    "z",
    "g",
    "h",
    "y",
    "0",
    "1",
    "2",
    "1e400",
    "'a'",
    "`",
    "`x`",
    "I(",
    "C(",
    "log(",
    "Q(",
    "(",
    ")",
    ")",
    " ",
    "[",
    "]",
]
WORDS += [*"+-*/:~,%&|<=.", "**", "==", "Treatment(", "exit(", "__import__('os')", "lambda", "\x00", "Intercept"]
TEXT = st.text(max_size=60) | st.lists(st.sampled_from(WORDS), max_size=25).map("".join)
ATOMS = st.sampled_from(["x", "z", "g", "h", "1", "0", "-2", "'a'", "1e400", "Intercept"])
WELL_FORMED = st.recursive(
    ATOMS,
    lambda inner: (
        st.tuples(inner, st.sampled_from([*"+-*/:%<&", "**", "=="]), inner).map(" ".join)
        | st.tuples(st.sampled_from(["", "I", "C", "log", "exp", "abs"]), inner).map(
            lambda call: "{}({})".format(*call)
        )
    ),
)
ROWS = {
    "x": np.linspace(1, 2, 40),
    "z": np.cos(np.arange(40)),
    "g": ["a", "b"] * 20,
    "h": [1, 2, 2, 3] * 10,
    "y": np.sin(np.arange(40)),
}
LINE = fitted({"kind": "linear", "target": "y", "features": ["x", "z", "h"]}, ROWS)


@settings(max_examples=1500)
@given(TEXT | WELL_FORMED | st.tuples(TEXT | WELL_FORMED, st.integers(2, 3000)).map(lambda pair: pair[0] * pair[1]))
def test_any_text_gives_a_model_or_a_refusal(text):
    features = [{"name": "g", "levels": ["a", "b"]}] * ("g" in text) + [{"name": "h", "levels": [1, 2, 3]}] * (
        "C(h" in text
    )
    for attempt in (
        lambda: fitted({"kind": "linear", "formula": f"y ~ {text}", "features": features}, ROWS).intervals(),
        lambda: Model(kind="linear", formula=text).info(),
        lambda: LINE.contrast(text),
    ):
        try:
            assert "nan" not in repr(attempt().to_dict()).replace(text, "").replace("'nan", "")
        except InvalidError as error:
            assert str(error)
