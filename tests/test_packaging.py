"""What is installed works away from the checkout. The Docker files' commands are run here without Docker."""

import json
import re
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib.metadata import distribution
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from tests import servers
from tests.test_docs import BLOCKS, ROOT


def wheel(project, directory):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", directory]
    subprocess.run(command, cwd=project, check=True, capture_output=True)
    return next(directory.glob("*.whl"))


def test_the_wheels_share_no_file_and_either_works_without_the_other(tmp_path):
    ours, clients = wheel(ROOT, tmp_path / "service"), wheel(ROOT / "client", tmp_path / "client")
    shipped = set(zipfile.ZipFile(ours).namelist())
    assert not shipped & set(zipfile.ZipFile(clients).namelist())
    for package, place in ((ROOT / "service/halfwidth", ""), (ROOT / "client/halfwidth_client", "halfwidth/bundled/")):
        files = [path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
        assert {place + str(path.relative_to(package.parent)) for path in files} <= shipped

    venv.create(tmp_path / "env", symlinks=True)
    python, (site,) = tmp_path / "env/bin/python", (tmp_path / "env").glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))  # whose own .pth files are not read

    def run(*words):
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    pip, where = (sys.executable, "-m", "pip", "--python", python), "import halfwidth_client as c; print(c.__file__)"
    run(*pip, "install", "--no-index", "--no-deps", "--no-compile", ours, clients)
    run(*pip, "uninstall", "--yes", "halfwidth-client")
    assert run(python, "-c", where).startswith(str(site))
    flights = site / "halfwidth/data/flights.csv.gz"
    assert "n = 100,000" in run(tmp_path / "env/bin/halfwidth", "fit", flights, "--kind", "mean", "--features", "late")
    run(*pip, "install", "--no-index", "--no-deps", "--no-compile", clients)
    run(*pip, "uninstall", "--yes", "halfwidth")
    assert run(python, "-c", where).startswith(str(site / "halfwidth_client"))


def test_the_client_runs_the_readmes_example_with_only_its_own_dependency(service, tmp_path):
    """Into an empty environment go the client's wheel and links to httpx2 and what that needs."""
    wheel(ROOT / "client", tmp_path)
    venv.create(tmp_path / "env", symlinks=True)
    (site,) = (tmp_path / "env").glob("lib/*/site-packages")
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    wanted = re.findall(r"^Requires-Dist: (.*)", next(site.glob("*.dist-info/METADATA")).read_text(), re.M)
    while wanted:
        requirement = Requirement(wanted.pop())
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            found = distribution(requirement.name)
            wanted += found.requires or []
            for top in {file.parts[0] for file in found.files} - {"..", *(path.name for path in site.iterdir())}:
                (site / top).symlink_to(found.locate_file(top))
    assert not {"numba", "numpy", "scipy", "redis", "halfwidth"} & {path.name for path in site.iterdir()}
    (code,) = (
        code for name, (language, code, _) in BLOCKS.items() if name.startswith("README") and "halfwidth_client" in code
    )
    code = code.replace("http://127.0.0.1:8000", service.url).replace('"pi"', '"pi-alone"')
    output = subprocess.run(
        [tmp_path / "env/bin/python", "-I", "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert float(output.splitlines()[2].split()[1]) == pytest.approx(3.14, abs=0.1)


@pytest.mark.skipif(not servers.SYSTEM_REDIS, reason="redis-server is not installed")
def test_the_compose_files_commands_and_the_images_health_check(tmp_path):
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    dockerfile = (ROOT / "Dockerfile").read_text()
    check, start = map(json.loads, re.findall(r"CMD (\[.*\])", dockerfile))
    assert all(
        (ROOT / source).exists() for copy in re.findall(r"^COPY (.*) \S+$", dockerfile, re.M) for source in copy.split()
    )
    binary, *settings = compose["redis"]["command"]
    with servers.Redis(tmp_path / "redis", *settings, binary=binary) as redis:
        service = servers.Service(tmp_path)
        service.command = [Path(sys.executable).with_name(start[0]), *start[1:]]
        service.environment |= {
            name: re.sub(r"\$\{.*\}", "", value) for name, value in compose["halfwidth"]["environment"].items()
        }
        service.environment |= {"HALFWIDTH_REDIS_URL": redis.url, "HALFWIDTH_PORT": str(service.port)}

        def is_healthy():
            behind_a_proxy = service.environment | {
                "http_proxy": f"http://127.0.0.1:{servers.free_port()}",
                "no_proxy": "",
            }
            return not subprocess.run([sys.executable, *check[1:]], env=behind_a_proxy, capture_output=True).returncode

        with service:
            assert is_healthy()
            assert "WARNING" not in service.log()
            assert service.http.get("/v1/models", headers={"Host": "halfwidth:8000"}).status_code == 200
            redis.stop()
            assert not is_healthy()
