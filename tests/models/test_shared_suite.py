"""What holds for every kind, solver and method."""

import gc
import itertools
import json
import weakref

import numpy as np
import pytest

from benchmarks.study import ar1
from halfwidth import InvalidError, Model
from tests.cases import SPECS, cut, data, fitted, records

pytestmark = pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)


def everything(model):
    readings = [model.intervals(method=method).to_dict() for method in model.info().methods]
    return readings, model.stop_status().to_dict(), model.snapshot()


def test_numbers_do_not_depend_on_requests_restarts_or_reads(spec, rng):
    columns, options = data(spec, 6543), {"stop": {"half_width": 0.08}, "history": True}
    whole, pieces = fitted(spec, columns, **options), Model(spec, **options)
    ends = sorted({0, 1, 2, 3, 1999, 2000, 2001, 6543, *rng.integers(6543, size=8).tolist()})
    for low, high in itertools.pairwise(ends):
        pieces.observe(records(cut(columns, low, high)) if low % 2 else cut(columns, low, high))
        if high % 3 == 0:
            pieces = Model.restore(pieces.snapshot())
        pieces.intervals()
    assert everything(pieces) == everything(whole)


def test_reading_changes_nothing(spec):
    model = fitted(spec, data(spec, 2345), stop={"half_width": 1e-6})
    before = model.snapshot()
    assert everything(model)[2] == before


def test_every_method_gives_a_finite_interval_that_widens_with_the_level(spec):
    model = fitted(spec, data(spec, 20_000))
    for method in model.info().methods:
        narrow, wide = model.intervals(0.9, method), model.intervals(0.9999984, method)
        json.dumps(wide.to_dict(), allow_nan=False)
        for inner, outer in zip(narrow.parameters, wide.parameters, strict=True):
            if outer.status != "ok" and "[q=" in outer.name:  # at this level, a bound may lie beyond every row
                assert inner.lower < inner.estimate < inner.upper
                continue
            assert outer.lower < inner.lower < inner.estimate < inner.upper < outer.upper, method


@pytest.mark.parametrize("n", [0, 2345])
def test_only_a_kind_that_has_a_point_serves_one(spec, n):
    model = Model(spec)
    model.observe(cut(data(spec, 2345), 0, n))
    if spec["kind"] in ("root", "passive"):
        assert len(model.point().point) == spec["dimension"]
    else:
        with pytest.raises(InvalidError, match="has no point"):
            model.point()


def test_state_does_not_grow(spec):
    model, sizes = Model(spec, history=True), []
    for seed, rows in enumerate([20_000, 80_000]):
        model.observe(data(spec, rows, seed))
        arrays = json.loads(model.snapshot())["arrays"]
        sizes.append(sum(len(text) for name, text in arrays.items() if not name.endswith(".waiting")))
        cells = model._stream.cells.each_cell()
        assert all(cell.waiting is None or len(cell.waiting) < 2000 for cell in cells)
    if spec.get("laser", {}).get("phi") == 1:  # it keeps of the order of n^(1/3) rows
        assert 0 < sizes[-1] - sizes[0] < 4 * 100_000 ** (1 / 3) * 3 * 8 * 4 / 3
    elif spec.get("burn_in") == "auto" or "time" in spec:  # a cell that has just begun is smaller
        lasting = json.loads(fitted(spec, data(spec, 20_000), burn_in=0, window=None).snapshot())["arrays"]
        assert max(sizes) < 3 * sum(map(len, lasting.values()))
    else:
        assert sizes[-1] == sizes[0]


@pytest.mark.parametrize("bad", [np.inf, 1e200])
def test_a_refused_request_changes_nothing(spec, bad):
    model, columns = fitted(spec, data(spec, 2500)), data(spec, 3000, seed=1)
    before = model.snapshot()
    columns[spec.get("target") or next(iter(columns))][-1] = bad
    with pytest.raises(InvalidError, match="Row 3000"):
        model.observe(columns)
    assert model.snapshot() == before


@pytest.mark.parametrize("n", [0, 1, 2])
def test_the_first_rows_give_nulls(spec, n):
    model = fitted(spec, cut(data(spec, 2), 0, n), stop={"half_width": 1e9, "min_n": 0})
    for method in model.info().methods:
        result = model.intervals(method=method)
        assert (result.status, result.n) == ("warming_up", n)
        assert result.warnings
        assert {(p.estimate, p.std_error, p.lower, p.upper, p.half_width) for p in result.parameters} <= {(None,) * 5}
        assert result.parameters or (n == 0 and "by" in spec)
    assert not model.stop_status().stopped


def test_no_early_reading_has_nan_or_zero_width(spec):
    model = Model(spec)
    for row in records(data(spec, 30)):
        model.observe(row)
        for method in model.info().methods:
            result = model.intervals(method=method)
            json.dumps(result.to_dict(), allow_nan=False)
            assert all(p.lower < p.upper if p.status == "ok" else p.lower is None for p in result.parameters)


def test_an_old_fit_is_freed_without_the_garbage_collector(spec):
    model = fitted(spec, data(spec, 300), history=True)
    gc.disable()
    try:
        everything(model)
        fit = weakref.ref(model._stream.fitted)
        del model
        assert fit() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("is_skewed", [False, True], ids=["as it is", "skewed and dependent"])
def test_the_region_of_one_parameter_is_its_interval(spec, is_skewed, rng):
    columns = data(spec, 6000)
    if is_skewed and "y" in columns:
        y = np.exp(ar1(rng, 0.9, 6000) / 2 - 1)
        columns["y"] = {"logistic": 1.0 * (y > 2), "poisson": np.floor(y)}.get(spec["kind"], y)
    model, compared = fitted(spec, columns), 0
    for method, level in itertools.product(model.info().methods, (0.8, 0.95)):
        for found in model.intervals(level, method).parameters:
            region = model.region(level, method, [found.name], point=[found.estimate or 0])
            assert (region.center is None) == (found.status != "ok")
            if region.center:
                (center,), reach = region.center, np.sqrt(region.shape[0][0] * region.threshold)
                assert [center - reach, center + reach] == pytest.approx([found.lower, found.upper], rel=1e-9)
                compared += region.contains
    assert compared
