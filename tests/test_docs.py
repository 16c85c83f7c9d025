"""Every `bash` and `python` block of the docs runs, and so does every example."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.servers import clean_environment

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    f"{page.stem}-{k}": block
    for page in PAGES
    for k, block in enumerate(re.findall(r"^```(bash|python)\n(.*?)^```", page.read_text(), re.M | re.S))
}


@pytest.mark.parametrize(("language", "code"), BLOCKS.values(), ids=BLOCKS)
def test_a_block(service, language, code):
    code = code.replace("http://127.0.0.1:8000", service.url)
    environment = clean_environment(url=service.url) | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    strict = f'curl() {{ command curl -sS --fail-with-body "$@"; }}\n{code}'
    command = ["bash", "-ec", strict] if language == "bash" else [sys.executable, "-c", code]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout


@pytest.mark.parametrize(
    ("example", "model", "truth"),
    [
        ("stop_mcmc", "posterior", None),
        ("find_root", "queue", [0]),
        ("passive_transfer", "transfer", [1, 2, 3, 0, 1, 2]),
    ],
)
def test_an_example_is_stopped_by_its_rule_near_the_truth(service, client, example, model, truth):
    command = [sys.executable, ROOT / "examples" / f"{example}.py", service.url]
    output = subprocess.run(command, env=clean_environment(), capture_output=True, text=True, check=True).stdout
    status = client.model(model).stop_status()
    assert status.reason == "half_width"
    for found, value in zip(status.parameters, truth or [float(output.split()[-1].rstrip("."))], strict=False):
        assert abs(found.estimate - value) < 4 * found.std_error


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in [
            line.lstrip("# ").lower().replace(" ", "-") for line in linked.read_text().splitlines()
        ]
