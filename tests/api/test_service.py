"""The routes, on the embedded server, on the packaged Valkey and on a Cluster."""

import gzip
import json
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pyarrow as pa
import pytest

from halfwidth import Model
from halfwidth.models.stored.migrations import FORMAT
from tests.cases import SPECS, cut, data, fitted, records

LINEAR = SPECS["linear-newton"]
MEAN = {"kind": "mean", "features": ["x"]}
JSON, ARROW = {"Content-Type": "application/json"}, {"Content-Type": "application/vnd.apache.arrow.stream"}


@pytest.fixture
def url(name):
    return f"/v1/models/{name}"


def arrow_bytes(columns):
    table, sink = pa.table(columns), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, max_chunksize=700)
    return sink.getvalue().to_pybytes()


def refused(response, status):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json"), (
        response.text
    )
    assert response.json()["status"] == status
    return response.json()["detail"]


def test_a_models_life(http, url, name):
    created = http.put(url, json=LINEAR)
    assert (created.status_code, created.headers["location"]) == (201, url)
    assert http.put(url, json=LINEAR).status_code == 200
    assert http.put(url, json=created.json()["spec"]).status_code == 200
    assert "copies" in refused(http.put(url, json=LINEAR | {"copies": 3}), 409)
    info = http.get(url).json()
    assert (info["n"], info["status"], info["spec"]["solver"], info["spec"]["copies"]) == (
        0,
        "warming_up",
        "newton",
        15,
    )
    assert {"name": name, "kind": "linear", "n": 0, "stopped": False} in http.get("/v1/models?limit=1000").json()[
        "models"
    ]
    assert http.delete(url).status_code == 204
    for response in (
        http.get(url),
        http.delete(url),
        http.get(f"{url}/intervals"),
        http.post(f"{url}/observations", json={}),
    ):
        assert name in refused(response, 404)
    assert name not in http.get("/v1/models?limit=1000").text


@pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)
def test_the_service_gives_the_engines_numbers(service, url, name, spec):
    assert_as_the_engine(service.http, url, name, spec)


@pytest.mark.parametrize("case", ["mean-chain-window", "logistic-newton", "poisson-formula", "quantile", "passive"])
def test_and_so_it_does_on_each_kind_of_redis(http, url, name, case):
    assert_as_the_engine(http, url, name, SPECS[case])


def assert_as_the_engine(http, url, name, spec):
    columns, spec = data(spec, 4500), spec | {"stop": {"half_width": 0.1}}
    http.put(url, json=spec).raise_for_status()
    for low, high in ((0, 1), (1, 2), (2, 1700), (1700, 1701), (1701, 4100), (4100, 4500)):
        http.post(f"{url}/observations", json=records(cut(columns, low, high))).raise_for_status()
    local = fitted(spec, columns, name=name, history=True)
    assert http.get(f"{url}/intervals").json() == local.intervals().to_dict()
    assert http.get(f"{url}/stop").json() == local.stop_status().to_dict()
    assert http.get(f"{url}/history").json() == local.history().to_dict()
    assert http.get(f"{url}/snapshot").content == local.snapshot()


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(
    "media", ["application/json", "application/x-ndjson", "text/csv; charset=utf-8", ARROW["Content-Type"]]
)
def test_every_body_format(http, url, name, media, zipped):
    columns = data(LINEAR, 2500) | {"unused": data(LINEAR, 2500, seed=1)["g"]}
    columns["x"][[3, 9]] = float("nan")
    if "json" in media:
        body = (
            "\n".join(map(json.dumps, records(columns))) if "nd" in media else json.dumps(records(columns))
        ).encode()
    else:
        body = pd.DataFrame(columns).to_csv(index=False).encode() if "csv" in media else arrow_bytes(columns)
    http.put(url, json=LINEAR)
    headers = {"Content-Type": media} | ({"Content-Encoding": "gzip"} if zipped else {})
    receipt = http.post(f"{url}/observations", content=gzip.compress(body) if zipped else body, headers=headers)
    assert receipt.json() == {"accepted": 2498, "skipped": 2, "n": 2498, "stopped": False}
    assert http.get(f"{url}/intervals").json() == fitted(LINEAR, columns, name=name).intervals().to_dict()
    assert http.get(url).json()["skipped"] == 2


GOOD = '{"x": 1, "z": 2, "g": "a", "y": 3}'


@pytest.mark.parametrize(
    ("body", "headers", "status", "complaint"),
    [
        (f'[{GOOD}, {{"x": "abc", "z": 2, "g": "a", "y": 3}}]', JSON, 422, "Row 2, column 'x': 'abc' is not a number"),
        (f'[{GOOD}, {{"x": Infinity, "z": 2, "g": "a", "y": 3}}]', JSON, 422, "inf is not a finite number"),
        (f'[{GOOD}, {{"x": 1e200, "z": 2, "g": "a", "y": 3}}]', JSON, 422, "1e+200 is too large"),
        (f'[{GOOD}, {{"x": 1, "z": 2, "g": "d", "y": 3}}]', JSON, 422, "The levels are 'a', 'b', 'c'"),
        (f'[{GOOD}, {{"x": [1], "z": 2, "g": "a", "y": 3}}]', JSON, 422, "not a single value"),
        ('{"x": 1, "z": 2, "g": "a"}', JSON, 422, "No row has the column 'y'"),
        (f"[{GOOD}, 7]", JSON, 422, "Row 2 is 7"),
        (f"[{GOOD},", JSON, 422, "does not parse at line 1"),
        ("x,z,g,y\n1,2,a,3\n1,2,a\n", {"Content-Type": "text/csv"}, 422, "Row 2, '1,2,a', has 3 fields"),
        ("not arrow", ARROW, 422, "Arrow IPC"),
        (GOOD, JSON | {"Content-Encoding": "gzip"}, 422, "gzip"),
        (GOOD, JSON | {"Content-Encoding": "br"}, 415, "'br'"),
        (GOOD, {"Content-Type": "text/plain"}, 415, "'application/json'"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(http, url, body, headers, status, complaint):
    http.put(url, json=LINEAR)
    http.post(f"{url}/observations", content=GOOD, headers=JSON)
    before = http.get(f"{url}/snapshot").content
    assert complaint in refused(http.post(f"{url}/observations", content=body, headers=headers), status)
    assert http.get(f"{url}/snapshot").content == before


def test_bad_questions(http, url):
    http.put(url, json=LINEAR)
    assert "Did you mean 0.95?" in refused(http.get(f"{url}/intervals?level=95"), 422)
    assert "'high'" in refused(http.get(f"{url}/intervals?level=high"), 422)
    assert "level" in refused(http.get(f"{url}/history?level=high"), 422)
    assert "'laser', 'conb'" in refused(http.get(f"{url}/intervals?method=batch_means"), 422)
    assert "no point" in refused(http.get(f"{url}/point"), 422)
    assert "cannot name a model" in refused(http.put("/v1/models/a{b}", json=MEAN), 422)
    assert "Unknown field 'colour'" in refused(http.put(f"{url}-2", json=MEAN | {"colour": 1}), 422)
    assert "/docs" in refused(http.get("/v2"), 404)
    assert "GET, PUT" in refused(http.post(f"{url}/stop"), 405)


def test_racing_writers_lose_nothing_and_one_bad_request_fails_alone(http, url):
    http.put(url, json=MEAN)

    def write(writer):
        receipts = []
        for k in range(100):
            receipts.append(http.post(f"{url}/observations", json={"x": 100 * writer + k}).json()["n"])
            if k % 25 == 0:
                refused(http.post(f"{url}/observations", json={"x": "bad"}), 422)
        return receipts

    with ThreadPoolExecutor(8) as pool:
        counts = [n for receipts in pool.map(write, range(8)) for n in receipts]
    assert sorted(counts) == list(range(1, 801))
    assert http.get(f"{url}/intervals").json()["parameters"][0]["estimate"] == 399.5


@pytest.mark.parametrize("count", [1, 3000])
def test_an_idempotency_key_counts_rows_once(http, url, count):
    http.put(url, json=MEAN)
    rows, key = [{"x": k} for k in range(count)], {"Idempotency-Key": "a {key}\\'"}
    with ThreadPoolExecutor(10) as pool:
        replies = list(pool.map(lambda _: http.post(f"{url}/observations", json=rows, headers=key), range(10)))
    assert {reply.text for reply in replies} == {f'{{"accepted":{count},"skipped":0,"n":{count},"stopped":false}}'}
    assert sum("idempotent-replayed" in reply.headers for reply in replies) == 9
    http.post(f"{url}/observations", json={"x": 0})
    assert http.post(f"{url}/observations", json=rows, headers=key).text == replies[0].text
    assert "another body" in refused(http.post(f"{url}/observations", json={"x": -1}, headers=key), 422)
    assert http.get(url).json()["n"] == count + 1


def test_the_rule_can_be_set_and_replaced(http, url):
    http.put(url, json=MEAN)
    assert http.get(f"{url}/stop").json()["rule"] is None
    assert "exactly one" in refused(http.put(f"{url}/stop", json={}), 422)
    assert http.put(f"{url}/stop", json={"half_width": 0.1}).json()["stopped"] is False
    assert http.post(f"{url}/observations", json=records(data(MEAN, 1500))).json()["stopped"] is True
    assert http.post(f"{url}/observations", json={"x": 1}).json()["stopped"] is True
    assert http.get(url).json()["spec"]["stop"] == {"half_width": 0.1}
    assert http.put(url, json=MEAN).status_code == 200
    assert http.put(f"{url}/stop", json={"half_width": 0.01}).json()["estimated_n"] == pytest.approx(38_416, rel=0.15)


def test_regions_contrasts_and_predictions(http, url, name):
    columns = data(LINEAR, 3000)
    http.put(url, json=LINEAR)
    http.post(f"{url}/observations", content=arrow_bytes(columns), headers=ARROW)
    local, weights, row = fitted(LINEAR, columns, name=name), {"g[T.b]": 1, "g[T.c]": -1}, {"x": 1, "z": 0, "g": "b"}
    region = http.get(f"{url}/region?parameters=x,z&point=0.5,-0.3&level=0.9").json()
    assert region == local.region(0.9, parameters=["x", "z"], point=[0.5, -0.3]).to_dict()
    contrast = http.post(f"{url}/contrast", json={"weights": weights, "method": "anytime"}).json()
    assert contrast == local.contrast(weights, method="anytime").to_dict()
    assert http.post(f"{url}/predict?level=0.8", json=[row]).json() == local.predict(row, 0.8).to_dict()


def test_a_stale_root_value_is_a_conflict(http, url):
    http.put(url, json={"kind": "root", "dimension": 1, "start": [20], "step": 0.5})
    step = http.get(f"{url}/point").json()["step"]
    http.post(f"{url}/observations", json={"value": [10], "step": step}).raise_for_status()
    assert "is at step 1" in refused(http.post(f"{url}/observations", json={"value": [10], "step": step}), 409)
    assert http.get(f"{url}/point").json()["point"] == [15]


def test_a_snapshot_moves_a_model(http, url, name):
    local = fitted(LINEAR, data(LINEAR, 2500), stop={"half_width": 0.1}, name=name)
    assert http.put(f"{url}/snapshot", content=local.snapshot()).status_code == 201
    more = data(LINEAR, 2000, seed=1)
    local.observe(more)
    http.post(f"{url}/observations", json=records(more))
    assert Model.restore(http.get(f"{url}/snapshot").content, name=name).intervals() == local.intervals()
    newer = json.loads(local.snapshot()) | {"format": FORMAT + 1}
    assert "newer halfwidth" in refused(http.put(f"{url}/snapshot", json=newer), 422)
    assert http.get(f"{url}/stop").json() == local.stop_status().to_dict()
    assert http.put(f"{url}/snapshot", content=Model(MEAN).snapshot()).status_code == 200
    assert http.post(f"{url}/observations", json={"x": 1}).json()["n"] == 1


def test_listing_is_paged(http, name):
    names = [f"{name}.{k}" for k in range(5)]
    for each in names:
        http.put(f"/v1/models/{each}", json=MEAN)
    first = http.get("/v1/models", params={"after": name, "limit": 3}).json()
    second = http.get("/v1/models", params={"after": first["next"], "limit": 2}).json()
    assert [model["name"] for model in first["models"] + second["models"]] == names


def test_events_follow_the_model_until_it_is_gone(http, url):
    http.put(url, json=MEAN)
    with http.stream("GET", f"{url}/events") as feed:
        lines = filter(None, feed.iter_lines())
        assert feed.headers["content-type"].startswith("text/event-stream")
        assert json.loads(next(lines).removeprefix("data:"))["n"] == 0
        http.post(f"{url}/observations", json={"x": 1})
        assert json.loads(next(lines).removeprefix("data:"))["stop"]["n"] == 1
        http.delete(url)
        assert next(lines) == "event: gone"


def test_health_and_the_api_description(http):
    assert http.get("/healthz").json() == {"status": "ok"}
    assert http.get("/readyz").status_code == http.get("/docs").status_code == 200
    described = http.get("/openapi.json")
    schemas = described.json()["components"]["schemas"]
    assert {part.partition('"')[0] for part in described.text.split("#/components/schemas/")[1:]} <= schemas.keys()
    for example in (
        example for name, schema in schemas.items() if name.endswith("Spec") for example in schema["examples"]
    ):
        assert Model(example).n == 0
