"""A line in the table of stored names keeps a renamed field's stored name as it was."""

from collections import namedtuple

import pytest

from halfwidth.models.build import build
from halfwidth.models.cells import records
from halfwidth.models.stored.names import STORED_NAMES, flatten
from halfwidth.stats.solvers import sgd
from tests.cases import SPECS


@pytest.mark.parametrize("kind", STORED_NAMES, ids=lambda kind: f"{kind.__module__}.{kind.__name__}")
def test_the_table_has_only_fields_that_exist(kind):
    assert STORED_NAMES[kind].keys() <= set(kind._fields)


@pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)
def test_no_two_parts_of_a_state_share_a_name(spec):
    state = build(spec).init()
    assert len(flatten(state, "state")) == len(records.leaves(state))


def test_renaming_and_reordering_fields_stores_the_same(monkeypatch):
    renamed = namedtuple("State", ["sums", "runs"])
    monkeypatch.setitem(STORED_NAMES, renamed, {"runs": "iterates", "sums": "totals"})
    assert flatten(renamed(runs=1, sums=2), "state") == flatten(sgd.State(iterates=1, totals=2), "state")
