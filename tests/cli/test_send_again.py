"""`halfwidth send`, run twice or cut off."""

import itertools
import re
import signal
import subprocess

import pytest

from tests import proxy
from tests.servers import HALFWIDTH, clean_environment

ROWS = 900_000  # three pieces


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("send") / "rows.csv"
    path.write_text("x\n" + "".join(f"{k}.125\n" for k in range(ROWS)))
    return path


@pytest.fixture
def model(client, name):
    return client.create(name, kind="mean", features=["x"], copies=0)


def start(url, *words, **options):
    command = [*HALFWIDTH, "send", *map(str, words)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, env=clean_environment(url=url), **streams, **options)


def test_a_named_upload_counts_once_from_a_file_or_a_pipe(service, model, table, tmp_path):
    named = ("--idempotency-key", "día 1/" * 100)
    assert "had been sent" not in start(service.url, model.name, table, *named).communicate()[0]
    again = start(service.url, model.name, "-", *named, stdin=subprocess.PIPE).communicate(table.read_text())[0]
    assert f"n = {ROWS:,}. {ROWS:,} of them had been sent before" in again
    (other := tmp_path / "other.csv").write_text("x\n1\n")
    assert "other contents" in start(service.url, model.name, other, *named).communicate()[0]
    assert model.info().n == ROWS


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_upload_that_is_cut_off_says_how_to_finish(service, model, table, how):
    posts = itertools.count()

    def cut_off_at_the_second_piece(method, _):
        if lose := method == "POST" and next(posts) > 0:
            sender.send_signal(how)
        return lose

    with proxy.prefixed(service.url, cut_off_at_the_second_piece) as front:
        sender = start(front.url, model.name, table)
        advice = re.search(r"--idempotency-key \w+", sender.communicate()[0])[0]
    assert sender.returncode == 130
    assert 0 < model.info().n < ROWS
    assert start(service.url, model.name, table, *advice.split()).wait() == 0
    assert (model.info().n, model.intervals()["x"].estimate) == (ROWS, (ROWS - 1) / 2 + 0.125)
