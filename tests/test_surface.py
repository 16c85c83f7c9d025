"""A program written against a release keeps working. The pinned lists are never written again."""

from pathlib import Path

import pytest

from halfwidth_client import Client
from tests import surface

PINS = sorted((Path(__file__).parent / "fixtures").glob("release-*/surface.txt"))


@pytest.mark.parametrize("pin", PINS, ids=lambda pin: pin.parent.name)
def test_nothing_that_was_released_is_gone(pin):
    assert surface.breaks(set(pin.read_text().splitlines()), surface.facts()) == []


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda self, name, timeout=None: None, False),
        (lambda self, name="model": None, False),
        (lambda self, title: None, True),
        (lambda self, name, timeout: None, True),
        (lambda self, *, name: None, True),
        (None, True),
    ],
    ids=["an addition", "a new default", "a rename", "a new requirement", "keyword only", "a removal"],
)
def test_additions_pass_and_removals_fail(monkeypatch, changed, is_break):
    released = set(surface.python())
    monkeypatch.setattr(Client, "model", changed)
    assert bool(surface.breaks(released, set(surface.python()))) == is_break
