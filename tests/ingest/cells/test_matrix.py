import numpy as np
import pytest

from halfwidth import Model
from halfwidth.ingest.cells.matrix import side_by_side

ROWS, WIDTH = 7000, 12
VIEWS = {
    "by rows": lambda x: list(x.T),
    "by columns": lambda x: list(np.asfortranarray(x).T),
    "rows backwards": lambda x: list(x[::-1].T),
    "columns backwards": lambda x: list(x[:, ::-1].T),
    "every other row": lambda x: list(x[::2].T),
    "every other column": lambda x: list(x[:, ::2].T),
    "one twice": lambda x: [*x.T[:6], *x.T[5:]],
    "one from elsewhere": lambda x: [*x.T[:5], x[:, 5].copy(), *x.T[6:]],
    "neighbours with other strides": lambda x: [x[: ROWS // 2, 0], x[::2, 1]],
    "lags of one series": lambda x: [x.ravel()[lag::WIDTH][: ROWS - 1] for lag in range(WIDTH + 3)],
}


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_any_views_become_a_matrix_of_our_own(rng, view):
    columns = view(rng.standard_normal((ROWS, WIDTH)))
    rows = side_by_side(columns, len(columns[0]))
    assert np.array_equal(rows, np.column_stack(columns))
    assert not any(np.may_share_memory(rows, column) for column in columns)


@pytest.mark.parametrize("kind", ["mean", "linear", "logistic"])
def test_an_arrays_order_changes_no_answer(rng, kind):
    table = rng.standard_normal((31_000, WIDTH))
    table[:, 5], table[:, -1] = rng.integers(3, size=len(table)), rng.choice([-1, 1], len(table))
    features = [{"name": "g", "levels": [0, 1, 2]} if j == 5 else f"x{j}" for j in range(WIDTH - 1)]
    spec = {"features": [*features, "y"]} if kind == "mean" else {"features": features, "target": "y"}
    answers = []
    for order in "CF":
        (model := Model(spec, kind=kind)).observe(given := table.copy(order))
        assert np.array_equal(given, table)
        answers.append(model.intervals())
    assert answers[0] == answers[1]
