"""Handles and producers in other processes. Each program runs on its own, so that its forks are clean."""

import pickle
import subprocess
import sys
import threading

import pytest

from halfwidth import Model
from tests.servers import clean_environment, free_port

MEAN = {"kind": "mean", "features": ["x"]}
PRELUDE = """
import asyncio, multiprocessing, os, sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from halfwidth_client import AsyncClient, Client, ProducerError

url, name, method = sys.argv[1:]
context = multiprocessing.get_context(method)
model = Client(url, retry_for=0.5).model(name)

def fill(producer, count=2500):
    for _ in range(count):
        producer.add({"x": 1})

def fill_inherited(_=None):
    fill(inherited)

def fill_own(_=None):
    fill(model.producer(seconds=3600))

def exit_code(target, *arguments):
    child = context.Process(target=target, args=arguments)
    child.start()
    child.join()
    return child.exitcode

def bare_fork(work, leave):
    if not os.fork():
        work()
        leave()
    return os.waitstatus_to_exitcode(os.wait()[1])

inherited = model.producer(seconds=3600)
"""


@pytest.fixture
def run(service, client, name, tmp_path):
    """Runs a program's main part, after any definitions. Returns the rows that the model then has."""
    model = client.create(name, MEAN)

    def program(main, definitions="", method="fork", url=service.url):
        indented = "".join(f"    {line}\n" for line in main.splitlines())
        (path := tmp_path / "program.py").write_text(
            f"{PRELUDE}\n{definitions}\nif __name__ == '__main__':\n{indented}"
        )
        command = [sys.executable, path, url, name, method]
        result = subprocess.run(command, env=clean_environment(), capture_output=True, text=True, timeout=120)
        assert result.returncode == 0, result.stderr
        return model.info().n, result.stderr

    return program


def test_children_do_not_read_each_others_replies(run):
    work = "def work(k):\n    return all(model.observe([{'x': k}] * k).accepted == k for _ in range(100))"
    main = "model.info()\nwith context.Pool(4) as pool:\n    assert all(pool.map(work, [1, 2, 3, 4]))\nmodel.info()"
    assert run(main, work) == (1000, "")


def test_async_children_do_not_either(run):
    work = """
remote = AsyncClient(url).model(name)
async def send(k):
    return all([(await remote.observe([{'x': k}] * k)).accepted == k for _ in range(50)])
def work(k):
    return asyncio.run(send(k))
"""
    assert run("work(1)\nwith context.Pool(2) as pool:\n    assert all(pool.map(work, [1, 2, 3, 4]))", work) == (
        550,
        "",
    )


@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
@pytest.mark.parametrize(
    "main",
    [
        "assert not any([*map(exit_code, [fill_inherited, fill_own, fill_own]), exit_code(fill, inherited)])",
        "with context.Pool(2) as pool:\n    pool.map(fill_inherited, range(4))",
        "with context.Pool(2) as pool:\n    pool.map(fill, [inherited] * 4)",
        "with ProcessPoolExecutor(2, context) as pool:\n    list(pool.map(fill_own, range(4)))",
    ],
    ids=["processes", "a pool, inherited", "a pool, pickled", "an executor"],
)
def test_a_child_that_just_ends_delivers_its_rows_and_not_its_parents(run, main, method):
    assert run(f"fill(inherited, 7)\n{main}\nassert model.info().n == 10_000", method=method) == (10_007, "")


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_so_does_a_thread_in_a_pools_worker(run, method):
    work = "def work(_):\n    with ThreadPoolExecutor(1) as threads:\n        threads.submit(fill_own).result()"
    assert run("with context.Pool(2) as pool:\n    pool.map(work, range(4))", work, method) == (10_000, "")


@pytest.mark.parametrize("flush", ["inherited.flush()", "pass"])
def test_a_worker_in_native_code_can_still_be_terminated(run, flush):
    work = f"""
import hashlib
begun = context.Event()
def work():
    fill(inherited, 5)
    {flush}
    begun.set()
    hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)
"""
    assert run("with context.Pool(1) as pool:\n    pool.apply_async(work)\n    begun.wait()", work) == (5, "")


@pytest.mark.skipif(not hasattr(threading, "_shutdown_locks_lock"), reason="This Python has no such lock.")
def test_a_worker_can_be_terminated_just_as_it_ends(run):
    """Python then holds a lock that a new thread would wait for."""
    work = """
import signal, threading
def work():
    signal.alarm(30)  # so that a deadlock leaves no process behind
    fill(inherited, 5)
    with threading._shutdown_locks_lock:
        signal.raise_signal(signal.SIGTERM)
"""
    assert run("assert exit_code(work) == -signal.SIGTERM", work) == (5, "")


@pytest.mark.parametrize("leave", ["os._exit", "sys.exit"])
def test_so_does_a_bare_fork(run, leave):
    assert run(f"fill(inherited, 7)\nassert bare_fork(fill_inherited, lambda: {leave}(0)) == 0") == (2507, "")


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_child_that_cannot_deliver_says_so_and_fails(run, method):
    _, complaints = run("assert exit_code(fill, inherited, 5) == 1", method=method, url=f"127.0.0.1:{free_port()}")
    assert "ProducerError: 5 rows were not acknowledged" in complaints


def test_an_error_keeps_its_rows_on_the_way_from_a_worker(run):
    work = "def work():\n    inherited.add({'x': 'bad'})\n    inherited.close()"
    main = """
with context.Pool(1) as pool:
    try:
        pool.apply(work)
    except ProducerError as error:
        model.observe([{'x': 1} for row in error.rows])
"""
    assert run(main, work) == (1, "")


@pytest.mark.parametrize("count", [5, 1000, 2500])
def test_an_async_producer_that_is_never_closed(run, count):
    work = f"""
producer = AsyncClient(url).model(name).producer(seconds=3600)
async def add():
    for _ in range({count}):
        await producer.add({{'x': 1}})
def work():
    asyncio.run(add())
"""
    assert run("work()\nassert exit_code(work) == 0\nwork()", work) == (3 * count, "")


def test_handles_and_models_can_be_pickled(client, name, rng):
    remote, local = client.create(name, MEAN), Model(MEAN, name=name)
    x = rng.standard_normal(2500)
    pickle.loads(pickle.dumps(remote)).observe(x)
    local.observe(x)
    assert pickle.loads(pickle.dumps(local)).intervals() == pickle.loads(pickle.dumps(client)).model(name).intervals()
