"""What holds for every check. What each one catches is tested on data, in `test_hard_inputs`."""

import inspect

import pytest
from halfwidth.models.safeguards import doubts, intervals, stops
from halfwidth.models.safeguards.evidence import DataEvidence, MethodEvidence
from halfwidth.models.safeguards.flags import EXPLANATIONS

from tests.test_docs import ROOT

CHECKS = [*intervals.DATA_CHECKS, *intervals.METHOD_CHECKS, *stops.DATA_CHECKS, *stops.METHOD_CHECKS]
DOUBTS = [f for _, f in inspect.getmembers(doubts, inspect.isfunction) if f.__module__ == doubts.__name__]


def test_a_measure_that_is_not_given_passes():
    flags = intervals.with_flags_from_method(intervals.flags_from_data(DataEvidence(), 1), MethodEvidence())
    assert flags.tolist() == [0]
    assert stops.data_allow(DataEvidence()) and stops.method_allows(MethodEvidence())


@pytest.mark.parametrize("check", CHECKS + DOUBTS, ids=lambda check: check.__name__)
def test_a_check_gives_its_reason_and_is_in_the_manual(check):
    assert check.__doc__
    assert f"`{check.__name__}`" in (ROOT / "docs/safeguards.md").read_text()


def test_every_check_is_applied_and_every_flag_explained():
    for module in (intervals, stops):
        for name, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__ and function.__annotations__.get("return") == intervals.Verdict:
                assert function in CHECKS or name in ("data_allow", "method_allows") or name.startswith("_")
    assert {*intervals.DATA_CHECKS.values(), *intervals.METHOD_CHECKS.values()} <= EXPLANATIONS.keys()
