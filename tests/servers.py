"""Real processes on loopback: the service as its command starts it, and Redis in each of its set-ups."""

import contextlib
import itertools
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import quote

import httpx2
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from halfwidth.store.binaries import find_binary, packaged_binary
from halfwidth.store.embedded import socket_path

SYSTEM_REDIS = shutil.which("redis-server")
PACKAGED_VALKEY = packaged_binary()
HALFWIDTH = [sys.executable, "-m", "halfwidth"]
UNASSIGNED_PORTS = range(20_000, 32_768)  # below those that the system hands out


def clean_environment(**settings):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("HALFWIDTH_")}
    return environment | {f"HALFWIDTH_{name.upper()}": str(value) for name, value in settings.items()}


def _own_ports():
    """No other test worker has these, and the system gives none to a connection before its server has bound it."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = UNASSIGNED_PORTS[worker :: int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))]
    return itertools.cycle(random.sample(ports, len(ports)))


_PORTS = _own_ports()


def free_port():
    for port in itertools.islice(_PORTS, len(UNASSIGNED_PORTS)):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("No port is free.")


def until(condition, seconds=90):
    """Poll until `condition` is true, through connection errors."""
    deadline = time.monotonic() + seconds
    while True:
        with contextlib.suppress(httpx2.TransportError, redis.RedisError):
            if value := condition():
                return value
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.03)


def contents(client, pattern):
    """What the matching keys hold. A hash is not dumped, since a mere read can change the order of its fields."""
    return {key: (client.hgetall if client.type(key) == b"hash" else client.dump)(key) for key in client.keys(pattern)}


def children(pid):
    """The command line of each child process, by id."""
    listing = subprocess.run(["ps", "-A", "-ww", "-o", "pid=,ppid=,args="], capture_output=True, text=True).stdout
    rows = [line.split(None, 2) for line in listing.splitlines()]
    return {int(row[0]): row[2] for row in rows if int(row[1]) == pid}


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


class Process:
    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def launch(self, command, **options):
        self.directory.mkdir(parents=True, exist_ok=True)
        with open(self.directory / "output.log", "ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **options)

    def log(self):
        return (self.directory / "output.log").read_text()

    def wait_for(self, condition):
        def alive_and_ready():
            assert self.process.poll() is None, self.log()
            return condition()

        until(alive_and_ready)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(90)

    def kill(self):
        self.stop(signal.SIGKILL)

    @contextlib.contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    @contextlib.contextmanager
    def dead(self):
        self.kill()
        try:
            yield
        finally:
            self.start()


class Service(Process):
    """Keyword arguments become HALFWIDTH_* variables."""

    def __init__(self, directory, *flags, command=HALFWIDTH, **settings):
        self.directory, self.port = Path(directory), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.command = [*command, "serve", "--port", str(self.port), "--data-dir", str(self.directory / "data"), *flags]
        self.environment = clean_environment(**settings)
        self.http = httpx2.Client(base_url=self.url, timeout=60)

    def start(self, ready="/readyz"):
        self.launch(self.command, env=self.environment)
        self.wait_for(lambda: self.http.get(ready).status_code == 200)

    def workers(self):
        return [pid for pid, line in children(self.process.pid).items() if "spawn_main" in line]

    def wait_for_workers(self, count):
        until(lambda: self.log().count("Application startup complete") >= count)

    def embedded_url(self):
        return f"unix://{quote(str(socket_path((self.directory / 'data').resolve())))}"

    def redis_pid(self):
        return int((self.directory / "data/redis.pid").read_text())


class Redis(Process):
    """`config` goes in a file, which the server may rewrite."""

    def __init__(self, directory, *settings, binary=None, config="", sentinel=False, as_shipped=False, **login):
        self.directory, self.port = Path(directory), free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.directory.mkdir(parents=True, exist_ok=True)
        (self.directory / "server.conf").write_text(config)
        durable = ["--appendonly", "yes", "--appendfsync", "always", "--save", ""]
        durable += ["--repl-diskless-sync-delay", 0] * (not as_shipped)  # which only makes a test quicker
        where = ["--bind", "127.0.0.1", "--port", self.port, "--dir", self.directory]
        words = [binary or find_binary(), self.directory / "server.conf", *(["--sentinel"] if sentinel else durable)]
        self.command = list(map(str, [*words, *where, *settings]))
        self.client = redis.Redis(
            "127.0.0.1", self.port, retry=Retry(NoBackoff(), 0), protocol=2, socket_timeout=10, **login
        )

    def start(self):
        self.launch(self.command)
        self.wait_for(lambda: self.client.ping() and not self.client.info().get("loading"))

    def role(self):
        return self.client.info("replication")["role"]

    def replicas_online(self):
        info = self.client.info("replication")
        return sum(info[f"slave{k}"]["state"] == "online" for k in range(info["connected_slaves"]))


@contextlib.contextmanager
def cluster(directory, *settings, replicas=False, **options):
    """Three primaries, and then a replica of each if asked for."""
    with contextlib.ExitStack() as stack:
        nodes, buses = [], [free_port() for _ in range(6 if replicas else 3)]
        for k, bus in enumerate(buses):
            enabled = ("--cluster-enabled", "yes", "--cluster-port", bus)
            nodes.append(node := stack.enter_context(Redis(directory / f"node{k}", *enabled, *settings, **options)))
            node.client.execute_command("CLUSTER", "SET-CONFIG-EPOCH", k + 1)
            if k < 3:
                node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 16384 * k // 3, 16384 * (k + 1) // 3 - 1)
        for node in nodes[1:]:
            node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
        for primary, replica in zip(nodes, nodes[3:], strict=False):
            follow = ("CLUSTER", "REPLICATE", primary.client.execute_command("CLUSTER", "MYID"))
            until(lambda replica=replica, follow=follow: replica.client.execute_command(*follow))
        until(lambda: all(b"cluster_state:ok" in node.client.execute_command("CLUSTER", "INFO") for node in nodes))
        yield nodes
