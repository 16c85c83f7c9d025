import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from halfwidth import Model

matplotlib.use("agg")
ODD = r"_cost in $ \frac or $"


@pytest.fixture
def model(rng):
    (made := Model(kind="mean", history=True)).observe({ODD: rng.random(5000), "<b>": np.full(5000, 2.5)})
    yield made
    pyplot.close("all")


def test_intervals_are_drawn_where_they_are(model):
    found, ax = model.intervals()[ODD], model.intervals().plot()
    ax.figure.savefig(io.BytesIO())
    assert [label.get_text() for label in ax.get_yticklabels()] == [ODD, "<b> (no interval)"]
    assert [list(line.get_xdata()) for line in ax.lines[:2]] == [[found.lower, found.upper], [found.estimate]]


def test_the_history_is_a_band_on_the_given_axes(model):
    history, (_, ax) = model.history(), pyplot.subplots()
    assert history.plot(ax, parameters=[ODD]) is ax
    ax.figure.savefig(io.BytesIO())
    assert list(ax.lines[0].get_xdata()) == [point.n for point in history.points]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [ODD]
    with pytest.raises(ValueError, match="no parameter 'x'"):
        history.plot(parameters=["x"])
    assert not Model(kind="mean", history=True).history().plot().lines


def test_a_notebook_gets_tables_in_which_names_stay_text(model):
    for shown in (model, model.intervals(), model.history()):
        assert ("&lt;b&gt;" in shown._repr_html_(), "<b>" in shown._repr_html_()) == (True, False)
