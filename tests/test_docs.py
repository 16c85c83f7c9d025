"""Every example in the docs runs and prints what the page shows, and so does every program in examples/."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.servers import clean_environment

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^```(bash|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
BLOCKS = {f"{page.stem}-{k}": block for page in PAGES for k, block in enumerate(_BLOCK.findall(page.read_text()))}
_NUMBER = re.compile(r"(-?\d+\.\d+)")


def words(text):
    """The last digit of a number may be rounded another way on another processor."""
    return [float(part) if k % 2 else part.split() for k, part in enumerate(_NUMBER.split(text))]


def near(part):
    return pytest.approx(part, rel=0.01) if isinstance(part, float) else part


def run(service, language, code):
    code = code.replace("http://127.0.0.1:8000", service.url)
    environment = clean_environment(url=service.url) | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    strict = f'curl() {{ command curl -sS --fail-with-body "$@" && echo; }}\n{code}'
    command = ["bash", "-ec", strict] if language == "bash" else [sys.executable, "-c", code]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize(("language", "code", "shown"), BLOCKS.values(), ids=BLOCKS)
def test_a_block(service, capsys, monkeypatch, tmp_path, language, code, shown):
    code = code.replace("/models/delays", "/models/delays-in-docs")  # the schema has that name as its example too
    code = code.replace("history.png", str(tmp_path / "history.png"))
    if language == "python" and "halfwidth import" in code and "__main__" not in code:  # saves loading the engine
        monkeypatch.chdir(ROOT)
        monkeypatch.setenv("HALFWIDTH_URL", service.url)
        exec(code.replace("http://127.0.0.1:8000", service.url), {})
        output = capsys.readouterr().out
    else:
        output = run(service, language, code)
    assert output
    assert not shown or words(output) == list(map(near, words(shown)))


def test_the_readmes_answers(service):
    language, code, _ = next(block for name, block in BLOCKS.items() if "README" in name and "curl" in block[1])
    output = run(service, language, code.replace("/delays", "/readme")).replace('"readme"', '"delays"')
    shown = re.findall(r"^```json\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S)
    for found, expected in zip(map(json.loads, output.splitlines()[-2:]), map(json.loads, shown), strict=True):
        parameters = {parameter["name"]: parameter for parameter in found.pop("parameters")}
        for parameter in expected.pop("parameters"):
            rounded = {
                key: v if isinstance(v, str | None) else pytest.approx(v, rel=1e-3) for key, v in parameter.items()
            }
            assert parameters[parameter["name"]] == rounded
        assert found == expected


DESIGN = (ROOT / "docs/design.md").read_text()
IMPORTS = """
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple
import numpy as np
from halfwidth import Model
from halfwidth.models.cells.estimator import Estimator
from halfwidth.models.cells.partitions import PARTITIONS, Partition
from halfwidth.models.covariance.dependence import Series
from halfwidth.models.covariance.estimate import Covariance
from halfwidth.models.covariance.fit import Assessment, Fit
from halfwidth.models.covariance.methods import METHODS, Context
from halfwidth.models.diagnostics import table
from halfwidth.models.diagnostics.diagnostic import Check, Diagnostic
from halfwidth.models.encoding.columns import Column
from halfwidth.models.encoding.intake import Intake
from halfwidth.models.kinds import KINDS
from halfwidth.models.results.assumptions import TESTS, Tested
from halfwidth.models.spec.common import Spec
from halfwidth.models.spec.fields import Name
from halfwidth.models.stored.form import Stored
from halfwidth.models.stored.migrations import STEPS
from halfwidth.stats.arrays import Floats
from halfwidth.stats.variance import laser
from halfwidth.stats.variance.batches import Batches
from halfwidth.stats.variance.critical_values import Student
from halfwidth.stats.variance.mean_scores import MeanScores
"""
TRIAL = """
Square.methods += ("hc1",)
model, x = Model(kind="square", column="x", period=3000), np.random.default_rng(0).standard_normal(8500)
model.observe({"x": x[:3100]})
assert model.intervals().doubts == {"precision": ["mean_square"]}
assert "precision" in [check.name for check in model.set_stop(half_width=10).checks]
model.observe({"x": x[3100:]})
found = Model.restore(model.snapshot()).intervals(method="hc1")["mean_square"]
assert np.allclose([found.estimate, found.std_error], [np.mean(x[6000:] ** 2), np.std(x[6000:] ** 2, ddof=1) / 50])
assert model.stop_status().stopped_at > 3500
assert migrate(Stored(3, {"kind": "mean"}, {}, b"")).fields == {"cell.state.outliers": bytes(8)}
"""


def test_the_designs_additions_work(service):
    run(service, "python", "\n".join([IMPORTS, *re.findall(r"^```py\n(.*?)^```", DESIGN, re.M | re.S), TRIAL]))


def test_the_design_names_files_that_exist():
    paths = re.findall(r"`(\w+/[\w/.-]*|\w+\.py)`", DESIGN)
    assert len(paths) > 40
    assert [p for p in paths if not ((ROOT / p).exists() or list(ROOT.glob(f"service/halfwidth/**/{p}")))] == []


@pytest.mark.parametrize(
    ("example", "model", "truth"),
    [
        ("stop_mcmc", "posterior", None),
        ("simpy_queue", "customers", None),
        ("find_root", "queue", [0]),
        ("passive_transfer", "transfer", [1, 2, 3, 0, 1, 2]),
    ],
)
def test_an_example_is_stopped_by_its_rule_near_the_truth(service, client, example, model, truth):
    command = [sys.executable, ROOT / "examples" / f"{example}.py", service.url]
    output = subprocess.run(command, env=clean_environment(), capture_output=True, text=True, check=True).stdout
    status = client.model(model).stop_status()
    assert status.reason in ("half_width", "relative")
    for found, value in zip(status.parameters, truth or [float(output.split()[-1].rstrip("."))], strict=False):
        assert abs(found.estimate - value) < 4 * found.std_error


def test_the_example_that_cuts_its_step_gains_by_each_cut(service):
    command = [sys.executable, ROOT / "examples/cut_the_step.py", service.url]
    output = subprocess.run(command, env=clean_environment(), capture_output=True, text=True, check=True).stdout
    first, second, third = map(float, re.findall(r"error of (\S+)\.", output))
    assert first > second > third


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in [
            re.sub(r"[^\w-]", "", line.lstrip("# ").lower().replace(" ", "-"))
            for line in linked.read_text().splitlines()
        ]
