"""A durable server of our own, on a private Unix socket, for when no Redis URL is given."""

import contextlib
import hashlib
import logging
import os
import signal
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import IO, Self
from urllib.parse import quote

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from halfwidth.store import journal
from halfwidth.store.binaries import find_binary

log = logging.getLogger("halfwidth")

_LONGEST_SOCKET = 100  # bytes; the kernel allows 104 on macOS
_PATIENCE = 600.0  # seconds, since a large log takes a while to load


class StartError(RuntimeError):
    pass


def socket_path(directory: Path) -> Path:
    """The same for each start on a directory, so that a server that outlived us is found again."""
    private = directory / "run"
    if len(os.fsencode(private / "redis.sock")) > _LONGEST_SOCKET:
        digest = hashlib.sha256(os.fsencode(directory)).hexdigest()[:16]
        private = Path("/tmp" if os.path.isdir("/tmp") else tempfile.gettempdir()) / f"halfwidth-{digest}"
    private.mkdir(mode=0o700, exist_ok=True)
    if private.is_symlink() or private.stat().st_uid != os.getuid():
        raise StartError(f"{private} belongs to someone else. Remove it, or choose another --data-dir.")
    return private / "redis.sock"


class EmbeddedServer:
    """A context manager. While it is open, a server that dies is started again."""

    def __init__(self, directory: Path, binary: str | None = None) -> None:
        self._directory, self._binary = directory.resolve(), binary
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep_alive, daemon=True)

    @property
    def url(self) -> str:
        return f"unix://{quote(str(self._socket))}"

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as cleanup:
            try:
                self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
                if not self._take(cleanup.enter_context(open(self._directory / "service.lock", "w"))):
                    raise StartError(
                        f"Another halfwidth is serving {self._directory}. Stop it, or choose another --data-dir."
                    )
                self._socket = socket_path(self._directory)
                self._start()
            except OSError as error:
                raise StartError(f"The data directory {self._directory} cannot be used: {error}.") from None
            self._cleanup = cleanup.pop_all()
        self._keeper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._keeper.join()
        self._process.terminate()  # it syncs its log, and removes its socket
        self._process.wait()
        with contextlib.suppress(OSError):
            self._socket.parent.rmdir()
        self._cleanup.close()

    @staticmethod
    def _take(lock: IO[str]) -> bool:
        import fcntl

        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def _ask(self, *words: str) -> bool:
        client = redis.Redis(
            unix_socket_path=str(self._socket), socket_timeout=5, retry=Retry(NoBackoff(), 0), protocol=2
        )
        try:
            client.execute_command(*words)  # type: ignore[no-untyped-call]
            return True
        except redis.RedisError:
            return False
        finally:
            client.close()

    def _start(self) -> None:
        deadline = time.monotonic() + _PATIENCE
        # The server inherits this lock. So it is free only when no server has the files open, even one that
        # was left behind by a kill -9, and two can never write one log.
        with (
            open(self._directory / "redis.lock", "w") as lock,
            open(self._directory / "redis.log", "ab") as output,
        ):
            while not self._take(lock):
                if time.monotonic() > deadline:
                    raise StartError(
                        f"An earlier server still holds {self._directory}. Its id is in redis.pid; stop it."
                    )
                if not self._socket.exists():
                    self._evict()
                self._ask("SHUTDOWN")
                time.sleep(0.05)
            self._socket.unlink(missing_ok=True)
            (self._directory / "redis.pid").unlink(missing_ok=True)
            for unfinished in (*self._directory.glob("temp-rewriteaof-*"), *self._directory.glob("temp-*.rdb")):
                unfinished.unlink(missing_ok=True)
            self._mend_journal()
            settings = {
                "port": "0",
                "unixsocket": str(self._socket),
                "unixsocketperm": "600",
                "dir": str(self._directory),
                "pidfile": str(self._directory / "redis.pid"),
                "appendonly": "yes",
                "appendfsync": "always",
                "aof-load-truncated": "no",  # the server would cut without a copy, and at a damaged length too
                "save": "",
                "maxmemory-policy": "noeviction",
            }
            if not (binary := self._binary or find_binary(self._directory)):
                raise StartError(
                    "There is no embedded server for this platform. Install redis-server, or pass --redis-url."
                )
            command = [binary, *(word for key, value in settings.items() for word in (f"--{key}", value))]
            # In its own session, so that Ctrl-C reaches the service first and requests in flight can commit.
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[lock.fileno()],
                start_new_session=True,
            )
        while not self._ask("DBSIZE"):
            if self._process.poll() is not None or time.monotonic() > deadline:
                self._process.kill()
                self._process.wait()
                self._mend_journal(thorough=True)  # to say where it is damaged, if that was the cause
                lines = (self._directory / "redis.log").read_text(errors="replace").splitlines()[-5:]
                tail = [line for line in lines if "-check-" not in line]  # its repair tools are not shipped
                raise StartError("The embedded server did not start. Its log ends:\n" + "\n".join(tail))
            time.sleep(0.01)

    def _mend_journal(self, *, thorough: bool = False) -> None:
        try:
            journal.mend(self._directory, thorough=thorough)
        except journal.DamagedError as error:
            raise StartError(str(error)) from None

    def _evict(self) -> None:
        """A leftover server holds the lock but has lost its socket. It wrote its process id down."""
        with contextlib.suppress(OSError, ValueError):
            os.kill(int((self._directory / "redis.pid").read_text()), signal.SIGTERM)

    def _keep_alive(self) -> None:
        while not self._closing.wait(0.2):
            if self._process.poll() is not None:
                log.error("The embedded server exited with status %s. Starting it again.", self._process.returncode)
                try:
                    self._start()
                except (StartError, OSError) as error:
                    log.error("%s", error)
                    self._closing.wait(5)
