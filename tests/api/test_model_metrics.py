"""`/v1/metrics`, read by Prometheus's own parser and by a real Prometheus."""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor, wait

import httpx2
import numpy as np
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from halfwidth_client import Client
from tests import servers
from tests.test_docs import ROOT

EXAMPLE = ROOT / "examples/prometheus"
ODD = 'a "b"\\\nc},{'
READER = {"Authorization": "Bearer reads"}


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    with servers.Service(
        tmp_path_factory.mktemp("scraped"), api_key="writes", read_key="reads", max_series=5000
    ) as one:
        yield one


@pytest.fixture
def writer(own):
    with Client(own.url, api_key="writes") as client:
        yield client
        for model in client.models():
            client.model(model.name).delete()


def scrape(service, **headers):
    reply = service.http.get("/v1/metrics", headers=READER | headers)
    samples = (sample for family in text_string_to_metric_families(reply.text) for sample in family.samples)
    return {(each.name.removeprefix("halfwidth_"), *each.labels.values()): each.value for each in samples}


def test_it_has_the_answers_and_follows_them(own, writer, rng):
    assert own.http.get("/v1/metrics").status_code == 401
    model = writer.create("m", kind="mean", features=[ODD, "flat"], stop={"half_width": 0.1, "parameters": [ODD]})
    writer.create("empty", kind="root", dimension=1)
    for rows in (50, 5000):
        model.observe({ODD: rng.standard_normal(rows), "flat": np.full(rows, 2.5)})
        found, usual, anytime = scrape(own), model.intervals()[ODD], model.intervals(method="anytime")[ODD]
        metrics = "estimate", "lower", "upper", "anytime_lower", "anytime_upper"
        expected = usual.estimate, usual.lower, usual.upper, anytime.lower, anytime.upper
        assert [found[metric, "m", ODD] for metric in metrics] == pytest.approx(expected)
        assert (found["stopped", "m"], found["stopped", "empty"]) == (rows == 5000, 0)
        assert [key[0] for key in found if key[-1] == "flat"] == ["estimate"]
    model.observe({ODD: 3 + rng.standard_normal(5000), "flat": np.full(5000, 2.5)})
    model.observe({ODD: None, "flat": 2.5})
    assert (scrape(own)["doubted", "m", ODD], scrape(own)["rows_left_out", "m"]) == (1, 1)
    model.delete()
    assert not any("m" in key for key in scrape(own))


def test_its_series_are_capped(own, writer, rng):
    features = [f"x{k}" for k in range(150)]
    for k in range(10):
        model = writer.create(f"wide{k}", kind="mean", features=features, stop={"above": 9, "parameters": ["x149"]})
        model.observe(rng.standard_normal((50, 150)))
    writer.create("x-small", kind="mean", features=["x"]).observe({"x": rng.standard_normal(50)})
    first, second = scrape(own), scrape(own)
    assert (first == second, len(first) <= 5000) == (True, True)
    assert (first["models_omitted",], first["parameters_omitted",]) == (2, 8 * 50)
    assert {("lower", "wide0", "x149"), ("lower", "x-small", "x"), ("stopped", "wide9")} <= first.keys()


def test_a_scrape_with_no_time_left_says_what_is_outdated(own, writer, rng):
    model = writer.create("m", kind="mean", features=["x"])
    model.observe({"x": rng.standard_normal(50)})
    before = scrape(own)
    model.observe({"x": rng.standard_normal(50)})
    hurried = scrape(own, **{"X-Prometheus-Scrape-Timeout-Seconds": "0"})
    assert (hurried["models_outdated",], hurried["rows", "m"]) == (1, 100)
    assert hurried["lower", "m", "x"] == before["lower", "m", "x"] != scrape(own)["lower", "m", "x"]


def test_a_producer_is_served_while_a_thousand_models_are_scraped(tmp_path, rng):
    with servers.Service(tmp_path) as service, Client(service.url) as client, ThreadPoolExecutor(4) as pool:
        (model := client.create("busy", kind="mean", features=["x"])).observe({"x": rng.standard_normal(50)})
        snapshot = model.snapshot()
        list(pool.map(lambda k: client.restore(f"m{k}", snapshot), range(1000)))
        scraped, served = pool.submit(scrape, service, **{"X-Prometheus-Scrape-Timeout-Seconds": "1000"}), 0
        while not wait([scraped], timeout=0.05).done:
            served += model.observe({"x": 1.0}).accepted
        assert sum(key[0] == "anytime_lower" for key in scraped.result()) == 1001
        assert served >= 10


class Prometheus(servers.Process):
    def __init__(self, directory, service):
        self.directory, address = directory, f"127.0.0.1:{servers.free_port()}"
        config = yaml.safe_load((EXAMPLE / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "200ms"}
        config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{service.port}"]}]
        config["scrape_configs"][0]["authorization"] = {"credentials": "reads"}
        shutil.copy(EXAMPLE / "alerts.yml", directory)
        (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
        self.command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        self.command.append(f"--web.listen-address={address}")
        self.http = httpx2.Client(base_url=f"http://{address}")

    def start(self):
        self.launch(self.command, cwd=self.directory)
        self.wait_for(lambda: self.http.get("/-/ready").is_success)

    def query(self, expression):
        return self.http.get("/api/v1/query", params={"query": expression}).json()["data"]["result"]

    def firing(self):
        alerts = self.http.get("/api/v1/alerts").json()["data"]["alerts"]
        return [alert["labels"]["alertname"] for alert in alerts if alert["state"] == "firing"]


@pytest.mark.skipif(not shutil.which("prometheus") and not os.environ.get("CI"), reason="Prometheus is not installed")
def test_the_example_alert_fires_and_clears(own, writer, rng, tmp_path):
    model = writer.create("latency", kind="mean", features=["ms"], quantiles=[0.99], time="ts", window={"time": "5m"})
    writer.create("odd", kind="mean", features=[ODD]).observe({ODD: rng.standard_normal(50)})

    def serve_ten_minutes(scale):
        model.observe({"ts": (model.info().n + np.arange(30_000)) / 50, "ms": rng.exponential(scale, 30_000)})

    with Prometheus(tmp_path, own) as prometheus:
        serve_ten_minutes(30)
        servers.until(lambda: prometheus.query('halfwidth_anytime_upper{parameter="ms[q=0.99]"} < 200'))
        assert prometheus.query('halfwidth_lower{model="odd"}')[0]["metric"]["parameter"] == ODD
        assert not prometheus.firing()
        serve_ten_minutes(60)
        servers.until(lambda: prometheus.firing() == ["SlowRequests"])
        serve_ten_minutes(30)
        servers.until(lambda: not prometheus.firing())
    checked = subprocess.run(
        ["promtool", "check", "config", EXAMPLE / "prometheus.yml"], capture_output=True, text=True
    )
    assert checked.returncode == 0, checked.stdout + checked.stderr
