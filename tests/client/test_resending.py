"""Sending again what was refused, or was not answered, counts no row twice and erases none."""

import itertools

import numpy as np
import pandas as pd
import pytest

from halfwidth import Model
from halfwidth_client import Client, NoAnswerError, PartialError, ProducerError, RefusedError, frames
from tests import proxy

MEAN = {"kind": "mean", "features": ["x", {"name": "g", "levels": ["a", "b"]}]}
X, G = np.arange(350) / 4, ["a", "b"] * 175


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(frames, "_ARROW_CELLS", 200)
    monkeypatch.setattr(frames, "_JSON_CELLS", 50)


def spoiled(values, bad, dtype):
    return pd.Series([*values[:320], bad, *values[321:]], dtype=dtype)


@pytest.mark.parametrize(
    ("column", "bad", "mend"),
    [
        ("g", spoiled(G, "A-", "category"), lambda g: g.replace("A-", "a").cat.remove_unused_categories()),
        ("g", spoiled(G, "A-", "category"), lambda g: g.astype(str).replace("A-", "a")),
        ("x", spoiled(X, "oops", object), lambda x: pd.to_numeric(x, errors="coerce").fillna(80)),
        ("x", spoiled(X, "oops", str), lambda x: pd.to_numeric(x, errors="coerce").fillna(80)),
    ],
    ids=["categories", "categories to text", "mixed to numbers", "text to numbers"],
)
def test_a_mend_may_change_a_columns_type(client, name, column, bad, mend):
    model, frame = client.create(name, MEAN), pd.DataFrame({"x": X, "g": G} | {column: bad})
    with pytest.raises(PartialError, match="first 300 rows") as failure:
        model.observe(frame)
    frame[column] = mend(frame[column])
    key = failure.value.idempotency_key
    with pytest.raises(RefusedError, match="already used"):
        model.observe(frame[1:], idempotency_key=key)
    receipt = model.observe(frame, idempotency_key=key)
    assert (receipt.n, receipt.replayed, model.intervals()["x"].estimate) == (350, False, X.mean())
    assert model.observe(frame, idempotency_key=key).replayed


@pytest.mark.parametrize("bad", ["oops", {(1, 2): "no JSON key"}], ids=["refused", "cannot be written"])
def test_a_producers_error_leaves_out_the_parts_that_counted(client, name, bad):
    model, rows = client.create(name, MEAN), [{"x": bad if k == 60 else k, "g": "a"} for k in range(80)]
    with pytest.raises(ProducerError) as failure, model.producer(seconds=3600) as producer:
        for row in rows:
            producer.add(row)
    assert (model.info().n, failure.value.rows, failure.value.in_doubt) == (50, rows[50:], 0)


def test_a_producers_part_in_doubt_can_be_sent_as_advised(service, client, name):
    model, posts = client.create(name, MEAN), itertools.count()
    rows = [{"x": k, "g": "a"} | ({"note": "wider"} if k > 20 else {}) for k in range(80)]
    with proxy.prefixed(service.url, lambda method, _: method == "POST" and next(posts) > 0) as front:
        far = Client(front.url, retry_for=0).model(name)
        with pytest.raises(ProducerError) as failure, far.producer(seconds=3600) as producer:
            for row in rows:
                producer.add(row)
    error = failure.value
    assert isinstance(error.__cause__, NoAnswerError)
    assert model.observe(error.rows[: error.in_doubt], idempotency_key=error.idempotency_key).replayed
    model.observe(error.rows[error.in_doubt :])
    assert (model.info().n, model.intervals()["x"].estimate) == (80, 39.5)


def test_a_refusal_after_a_lost_answer_does_not_claim_that_nothing_changed(service, client, name):
    model = client.create(name, MEAN)

    def lose_and_move_away(method, _):
        front.target += "/moved"
        return front.target.count("moved") == 1

    with proxy.prefixed(service.url, lose_and_move_away) as front, pytest.raises(NoAnswerError) as failure:
        Client(front.url).model(name).send(b"x,g\n1,a\n", "text/csv")
    assert model.send(b"x,g\n1,a\n", "text/csv", idempotency_key=failure.value.idempotency_key).replayed


def test_a_failed_producer_hands_its_rows_over_once_until_it_is_closed(client, name):
    producer, bad = client.create(name, MEAN).producer(), {"x": "oops", "g": "a"}
    producer.add(bad)
    handed_over = []
    for call in (producer.flush, producer.flush, lambda: producer.add(bad), producer.close, producer.close):
        with pytest.raises(ProducerError) as failure:
            call()
        handed_over.append(failure.value.rows)
    assert handed_over == [[bad], [], [], [bad], []]


@pytest.mark.parametrize("verb", ["PUT", "DELETE"])
def test_a_retried_restore_or_delete_spares_the_rows_that_came_between(service, client, name, verb):
    client.create(name, MEAN)
    attempts = []

    def lose_the_first_reply(method, _):
        attempts.append(method)
        if len(attempts) == 1:
            client.create(name, MEAN).observe({"x": X, "g": G})
        return len(attempts) == 1

    with proxy.prefixed(service.url, lose_the_first_reply) as front:
        far = Client(front.url)
        far.restore(name, Model(MEAN).snapshot()) if verb == "PUT" else far.model(name).delete()
    assert (attempts, client.model(name).info().n) == ([verb, verb], 350)


def test_a_restores_key_is_for_one_snapshot(client, name):
    client.restore(name, Model(MEAN).snapshot(), idempotency_key="k")
    with pytest.raises(RefusedError, match="already used"):
        client.restore(name, Model(MEAN, copies=3).snapshot(), idempotency_key="k")
