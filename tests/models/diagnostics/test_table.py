"""What holds for every diagnostic, and how a stop's status reports them. What each one catches is tested on data."""

import re

import numpy as np
import pytest

from benchmarks.study import ar1
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Diagnostic
from halfwidth_client import FailedCheck
from tests.cases import SPECS, data, fitted
from tests.test_docs import ROOT

DIAGNOSTICS = {name: value for name, value in vars(table).items() if isinstance(value, Diagnostic)}
EFFECTS = ("withholds", "holds", "warns")
MEAN = {"kind": "mean", "features": ["x"]}


def line_of_the_manual(diagnostic):
    limits = (getattr(diagnostic, effect) for effect in EFFECTS)
    needs = ["" if limit is None else f"{diagnostic.passes} {limit:g}" for limit in limits]
    cells = f"`{diagnostic.name}`", diagnostic.measures, *needs, diagnostic.advice, diagnostic.source
    return f"| {' | '.join(cells)} |"


def test_the_manual_has_the_table_as_it_is():
    shown = re.findall(r"^\| `[^|]+(?:\|[^|\n]*){6}\|$", (ROOT / "docs/safeguards.md").read_text(), re.M)
    assert shown == list(map(line_of_the_manual, DIAGNOSTICS.values()))


def test_each_is_measured_somewhere():
    source = "".join(path.read_text() for path in (ROOT / "service/halfwidth/models").rglob("*.py"))
    assert [name for name in DIAGNOSTICS if not re.search(rf"\btable\.{name}[(, ]", source)] == []


@pytest.mark.parametrize("diagnostic", DIAGNOSTICS.values(), ids=DIAGNOSTICS)
def test_what_could_not_be_measured_does_not_pass(diagnostic):
    effects = [effect for effect in EFFECTS if getattr(diagnostic, effect) is not None]
    assert [effect for effect in EFFECTS if diagnostic(np.nan).fails(effect)] == effects != []
    assert not any(diagnostic(np.nan, where=False).fails(effect) for effect in EFFECTS)


def test_a_stop_that_waits_for_events_names_the_check_and_its_figure():
    status = fitted(MEAN, {"x": 12.5 * (np.arange(1200) % 100 == 7)}, stop={"half_width": 5}).stop_status()
    assert FailedCheck("varied", "x", 12, 20) in status.checks
    assert "not yet reliable enough" in status.warnings[0]
    assert status.warnings[1] == "The check `varied` is 12 for 'x', and must be at least 20. Send more rows."


def test_checks_name_min_n_a_missing_interval_and_a_warning(rng):
    def checks(x, **rule):
        return {c.name: c for c in fitted(MEAN, {"x": x}, stop={"half_width": 1e-9, **rule}).stop_status().checks}

    assert checks(rng.standard_normal(300), min_n=500) == {"min_n": FailedCheck("min_n", None, 300, 500)}
    assert checks(np.full(300, 3.7))["varied"] == FailedCheck("varied", "x", 0, 5)
    assert checks(rng.standard_normal(4000) + (np.arange(4000) > 2000))["drift"].value < 1e-6
    assert 20 < checks(ar1(rng, 0.9, 900))["ess"].value < 50
    assert checks(rng.standard_normal(3000)) == {}


@pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)
def test_whatever_holds_back_a_narrow_interval_is_named(spec):
    for n in (5, 15, 60, 150, 2500):
        model = fitted(spec, data(spec, n))
        status = model.set_stop(half_width=1e9, min_n=0)
        assert status.stopped != bool(status.checks)
        assert set(status.blocking) == {check.parameter for check in status.checks} - {None}
