"""Producers against a service whose workers and Redis are killed, and whose Redis replies get lost."""

import contextlib
import math
import os
import random
import re
import signal
import socket
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import httpx2

from halfwidth_client import Client
from tests.servers import Redis, Service, until

SUCCESS = re.compile(rb"status\r\n\$\d\r\n(ok|created)\r\n")


class LossyProxy:
    """Forwards to Redis. After `spared` more successful writes, the next `losses` get a hang-up for a reply.

    If it has a `successor`, the next WAIT gets a hang-up too, and the address then leads to that port.
    """

    def __init__(self, target):
        self.target, self.losses, self.spared, self.lost = target, 0, 0, 0
        self.successor = None
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self.listener.getsockname()[1]}"
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._join, args=(self.listener.accept()[0],), daemon=True).start()

    def _join(self, near):
        with near, contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.target)) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._pump, args=(near, far), daemon=True).start()
            self._pump(far, near)

    def _loses(self, chunk):
        with self._lock:
            if self.successor and b"\r\nWAIT\r\n" in chunk:
                self.target, self.successor = self.successor, None
                return True
            if self.losses == 0 or not SUCCESS.search(chunk):
                return False
            if self.spared:
                self.spared -= 1
                return False
            self.losses, self.lost = self.losses - 1, self.lost + 1
            return True

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            while (chunk := source.recv(2**16)) and not self._loses(chunk):
                sink.sendall(chunk)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


class Outcome(NamedTuple):
    acknowledged: tuple  # n, and the mean or else each segment's count and mean
    found: tuple
    faults: Counter


class Pace:
    """Producers are at full speed when a fault strikes. While it lasts they leave the processor to the recovery."""

    def __init__(self):
        self.done, self._slow_from = threading.Event(), math.inf

    @contextlib.contextmanager
    def fault(self):
        self._slow_from = time.monotonic() + 0.5
        yield
        self._slow_from = math.inf

    def goes_on(self):
        return not self.done.wait(0.2 * (time.monotonic() > self._slow_from))


def _produce(url, seed, pace, protected, weighted):
    """Whole numbers, so that the sums are exact. Without protection, a retry carries no key."""
    rng, count, sent = random.Random(seed), 0, []
    # Faults follow each other so closely that one producer's attempts may miss every pause between them for minutes.
    with Client(url, retry_for=1800) as client, httpx2.Client(base_url=url, timeout=60) as http:
        model = client.model("m")
        while pace.goes_on():
            # New labels keep coming, so that workers meet them in the middle of the faults.
            shared = {
                "w": rng.randint(1, 3) if weighted else 1,
                "t": time.time(),
                "label": f"{seed}-{min(count // 500, 30)}",
            }
            shared["segment"] = f"{seed % 2}-{count // 300 % 400}"  # four producers race to bring each
            rows = [{"x": rng.randrange(1000), **shared} for _ in range(rng.choice([1, 1, 1, 20, 900]))]
            if protected:
                model.observe(rows)
            else:
                until(lambda rows=rows: http.post("/v1/models/m/observations", json=rows).status_code == 200)
            count, total = count + len(rows), sum(row["x"] for row in rows)
            sent.append((shared["segment"], len(rows), shared["w"] * len(rows), shared["w"] * total))
    return sent


def _by_segment(sent):
    """Each one's rows, and its mean if it has the three rows that an estimate needs."""
    counts, totals = Counter(), Counter()
    for label, count, _, total in sent:
        counts[label] += count
        totals[label] += total
    return {label: (count, totals[label] / count if count >= 3 else None) for label, count in counts.items()}


def _as_found(result):
    estimates = {each.name: each.estimate for each in result.parameters}
    return {label: (count, estimates[f"x[segment={label}]"]) for label, count in result.segments.items()}


def _under_load(service, faults, inject, protected=True, **roles):
    model, pace = Client(service.url, retry_for=120).create("m", kind="mean", features=["x"], **roles), Pace()
    service.wait_for_workers(started := 2)
    with ThreadPoolExecutor(8) as pool:
        producers = [pool.submit(_produce, service.url, seed, pace, protected, "weight" in roles) for seed in range(8)]
        try:
            for fault in faults:
                n = model.info().n
                until(lambda n=n: model.info().n > n + 2000)
                with pace.fault():
                    if fault == "worker":
                        os.kill(min(service.workers()), signal.SIGKILL)
                        service.wait_for_workers(started := started + 1)
                    else:
                        inject(fault)
            time.sleep(0.2)
        finally:
            pace.done.set()
        sent = [request for producer in producers for request in producer.result()]
    count, mass, total = (sum(column) for column in list(zip(*sent, strict=True))[1:])
    result = model.intervals()
    if "by" in roles:
        return Outcome((count, _by_segment(sent)), (result.n, _as_found(result)), Counter(faults))
    return Outcome((count, total / mass), (result.n, result["x"].estimate), Counter(faults))


def run(directory, faults, protected=True, **roles):
    """`faults` is a sequence of "worker", "redis", "reply" and "replies" (every retry's reply is lost too)."""
    with (
        Redis(directory / "redis") as redis,
        contextlib.closing(LossyProxy(redis.port)) as proxy,
        Service(directory, "--workers", "2", "--no-access-log", redis_url=proxy.url) as service,
    ):

        def inject(fault):
            if fault == "redis":
                redis.kill()
                redis.start()
            else:
                proxy.losses = 1 if fault == "reply" else 20
                until(lambda: proxy.losses == 0)

        return _under_load(service, faults, inject, protected, **roles)


def run_replicated(directory, set_up, faults, **roles):
    """With all replicas awaited. A fault is "worker", "failover", "reshard", or a primary's "freeze" or "crash"."""

    def inject(fault):
        if fault == "failover":
            set_up.fail_over()
        elif fault == "reshard":
            set_up.reshard()
        else:
            primary = set_up.primary()
            with primary.frozen() if fault == "freeze" else primary.dead():
                set_up.wait_for_successor(primary)
        set_up.primary()

    settings = {"redis_url": set_up.url, "wait_replicas": set_up.replicas}
    with Service(directory, "--workers", "2", "--no-access-log", **settings) as service:
        return _under_load(service, faults, inject, **roles)
