import os
import shutil
import subprocess
from pathlib import Path

import pytest

TOOLS = Path(__file__).with_name("typescript")


@pytest.mark.skipif(not (TOOLS / "node_modules").exists() and not os.environ.get("CI"), reason="npm is not installed")
def test_a_generated_client_compiles_strictly_and_runs(service, client, name, tmp_path):
    def run(*words):
        result = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    (tmp_path / "node_modules").symlink_to(TOOLS / "node_modules")
    (tmp_path / "openapi.json").write_bytes(service.http.get("/openapi.json").content)
    for file in ("package.json", "example.ts"):
        shutil.copy(TOOLS / file, tmp_path)
    run("node_modules/.bin/openapi-typescript", "openapi.json", "--output", "schema.d.ts")
    run("node_modules/.bin/tsc", "--strict", "--module", "nodenext", "--target", "es2022", "example.ts")
    assert run("node", "example.js", service.url, name) == "201 3\n"
    assert client.model(f"{name}-line").info().spec["kind"] == "linear"
