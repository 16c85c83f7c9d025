import asyncio
import inspect
import threading

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import halfwidth_client
from halfwidth import Model
from halfwidth_client import (
    AsyncClient,
    AsyncRemoteModel,
    Client,
    ConflictError,
    DivergedError,
    HalfwidthError,
    NoAnswerError,
    NotFoundError,
    PartialError,
    Producer,
    ProducerError,
    QueueFullError,
    RefusedError,
    RemoteModel,
    derive_spec,
    frames,
)
from tests.cases import SPECS, data, fitted, records
from tests.servers import free_port, until

LINEAR, MEAN = SPECS["linear-newton"], {"kind": "mean", "features": ["x"]}
FRAMES = {
    "columns": lambda columns: columns,
    "lists": lambda columns: {name: values.tolist() for name, values in columns.items()},
    "records": records,
    "pandas": pd.DataFrame,
    "pandas, nullable": lambda columns: pd.DataFrame(columns).convert_dtypes().astype({"g": "category"}),
    "polars": lambda columns: pl.DataFrame(columns).with_columns(pl.col("g").cast(pl.Categorical)),
    "arrow": pa.table,
    "structured": lambda columns: np.rec.fromarrays(list(columns.values()), names=list(columns)),
}


@pytest.mark.parametrize("arrow", [True, False], ids=["as Arrow", "as JSON"])
@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_every_kind_of_frame_is_split_and_gives_the_same_numbers(client, name, monkeypatch, frame, arrow):
    monkeypatch.setattr(frames, "_ARROW_CELLS", 1000)
    monkeypatch.setattr(frames, "_JSON_CELLS", 1000)
    monkeypatch.setattr(frames, "find_spec", lambda _: arrow)
    columns = data(LINEAR, 600)
    columns["x"][7] = np.nan
    media = {body.media_type for body in frames.bodies(frame(columns), frames.Fields.of(LINEAR))}
    assert media == {frames.ARROW if arrow and frame is not records else frames.JSON}
    model = client.create(name, LINEAR)
    assert model.observe(frame(columns)).to_dict() == {"accepted": 599, "skipped": 1, "n": 599, "stopped": False}
    assert (
        model.intervals()
        == fitted(LINEAR, columns, name=name).intervals()
        == fitted(LINEAR, frame(columns), name=name).intervals()
    )


def test_a_split_frame_that_fails_can_be_mended_and_sent_again(client, name, monkeypatch):
    monkeypatch.setattr(frames, "_ARROW_CELLS", 100)
    model, x = client.create(name, MEAN), np.where(np.arange(350) == 220, np.inf, 1.0)
    with pytest.raises(PartialError, match="first 200 rows") as failure:
        model.observe(x)
    x[220] = 1
    assert model.observe(x, idempotency_key=failure.value.idempotency_key).n == 350


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_a_spec_from_a_frame(frame):
    assert derive_spec(frame(data(LINEAR, 100)), "linear", "y") == LINEAR


def test_refusals_and_silence_are_different_errors(client, name):
    with pytest.raises(NotFoundError):
        client.model(name).intervals()
    model = client.create(name, MEAN)
    with pytest.raises(ConflictError):
        client.create(name, LINEAR)
    with pytest.raises(RefusedError, match="Row 1, column 'x'") as refusal:
        model.observe({"x": "abc"})
    assert refusal.value.status == 422
    with pytest.raises(NoAnswerError, match="Is `halfwidth serve` running") as silence:
        Client(f"http://127.0.0.1:{free_port()}", retry_for=0.2).model(name).send(b"x\n1\n", "text/csv")
    assert silence.value.idempotency_key


def test_waiting(client, name, rng):
    model = client.create(name, MEAN)
    with pytest.raises(HalfwidthError, match="no stopping rule"):
        model.wait_until_stopped()
    model.set_stop(half_width=0.1)
    with pytest.raises(TimeoutError):
        model.wait_until_stopped(timeout=0.05)
    threading.Timer(0.1, model.observe, [rng.standard_normal(1000)]).start()
    assert model.wait_until_stopped(timeout=60)["x"].half_width <= 0.1
    doomed = client.create(f"{name}-2", LINEAR, step={"scale": 1e9}, stop={"half_width": 1})
    doomed.observe(data(LINEAR, 100))
    with pytest.raises(DivergedError):
        doomed.wait_until_stopped()


def test_results_print_as_tables_and_keep_names_as_text(rng):
    result = fitted(
        {"kind": "mean", "features": ["<b>\x1b[2J", "flat"]}, np.column_stack([rng.standard_normal(99), np.ones(99)])
    ).intervals()
    assert "<b>\\x1b[2J" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()
    assert repr(result).splitlines()[3].split() == ["flat", "1", "-", "-", "-", "-", "low_information"]
    assert result.to_pandas().loc["flat", ["estimate", "lower"]].fillna(-1).tolist() == [1, -1]


def test_a_producer_flushes_by_size_and_by_time(client, name):
    model = client.create(name, MEAN)
    with model.producer(size=10, seconds=3600) as producer:
        for k in range(25):
            producer.add({"x": k})
        until(lambda: model.info().n == 20)
    assert producer.receipt.n == 25
    with model.producer(size=1000, seconds=0.05) as producer:
        producer.add({"x": 25})
        until(lambda: model.info().n == 26)
    assert model.intervals()["x"].estimate == 12.5


def test_a_producer_raises_instead_of_dropping(client, name):
    model, gate = client.create(name, MEAN), threading.Event()
    with Producer(lambda rows: gate.wait() and model.observe(rows), 2, 3600, 3) as producer:
        for k in range(3):
            producer.add({"x": k})
        with pytest.raises(QueueFullError):
            producer.add({"x": 3}, timeout=0.01)
        gate.set()
    assert model.info().n == 3
    with pytest.raises(ProducerError, match="'bad'") as failure, model.producer() as producer:
        producer.add({"x": 1})
        producer.add({"x": "bad"})
    assert (failure.value.rows, failure.value.in_doubt) == ([{"x": 1}, {"x": "bad"}], 0)


def test_the_root_finding_loop(client, name, rng):
    model = client.create(name, kind="root", dimension=1, stop={"half_width": 0.05})
    found = model.find_root(lambda w: w - 3 + 0.1 * rng.standard_normal())
    assert model.stop_status().stopped
    assert found["x0"].estimate == pytest.approx(3, abs=0.05)


def test_the_async_client_does_it_all(service, name):
    columns = data(LINEAR, 1200)
    local = fitted(LINEAR, columns, name=name, stop={"half_width": 0.2})

    async def main():
        async with AsyncClient(service.url) as client:
            model = await client.create(name, kind="linear", target="y", like=columns, stop={"half_width": 0.2})
            events = model.events()
            assert (await anext(events)).n == 0
            async with model.producer(size=500) as producer:
                for row in records(columns):
                    await producer.add(row)
            while (update := await anext(events)).n < 1200:
                pass
            await events.aclose()
            assert update.stop == await model.wait_until_stopped() == local.stop_status()
            assert await model.region(parameters=["x"], point=[0]) == local.region(parameters=["x"], point=[0])
            assert await model.contrast({"x": 2}) == local.contrast({"x": 2})
            assert await model.predict(records(columns)[0]) == local.predict(records(columns)[0])
            assert (await model.history()).points[-1].n == 1200
            copy = await client.restore(f"{name}-copy", await model.snapshot())
            await model.delete()
            assert [m.n for m in await client.models() if m.name.startswith(name)] == [(await copy.info()).n]

    asyncio.run(main())


def public(kind):
    members = inspect.getmembers(kind, inspect.isfunction)
    return {name: list(inspect.signature(member).parameters) for name, member in members if not name.startswith("_")}


def test_the_clients_and_the_engine_have_the_same_methods():
    assert public(AsyncClient) == public(Client)
    assert public(AsyncRemoteModel) == public(RemoteModel)
    assert public(Model).keys() <= public(RemoteModel).keys()
    assert all(hasattr(halfwidth_client, name) for name in halfwidth_client.__all__)
