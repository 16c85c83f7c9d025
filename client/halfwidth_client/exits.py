"""Duties that must be done before the process ends, such as sending a producer's last rows.

`atexit` is enough for a main program. A child mostly ends in ways that skip it: multiprocessing and bare forks
leave through `os._exit`, and a `Pool` ends its workers with SIGTERM. So a child that takes on a duty has those
two intercepted as well.
"""

import atexit
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import NoReturn

_REMINDER_SECONDS = 0.1
_TERMINATION_SECONDS = 60
_duties: dict[Callable[[], None], None] = {}
_exit_now = os._exit
_forked = False
_wakeup: int | None = None  # the pipe on which Python reports signals, if it is ours


def register(duty: Callable[[], None]) -> None:
    _duties[duty] = None
    if _is_child():
        os._exit = _exit_after_duties
        _catch_termination()


def unregister(duty: Callable[[], None]) -> None:
    _duties.pop(duty, None)


def _is_child() -> bool:
    return _forked or multiprocessing.parent_process() is not None


def _do_duties() -> bool:
    """Whether all succeeded. There is no caller left to raise to, so a failure is printed."""
    succeeded = True
    for duty in list(_duties):
        try:
            duty()
        except Exception:
            traceback.print_exc()
            sys.stderr.flush()
            succeeded = False
        unregister(duty)  # only now, since SIGTERM may cut in and must then see it through
    return succeeded


def _exit_after_duties(status: int) -> NoReturn:
    succeeded = False
    try:
        succeeded = _do_duties()
    finally:
        _exit_now(status or int(not succeeded))


@atexit.register
def _at_exit() -> None:
    if not _do_duties() and _is_child():
        sys.stdout.flush()
        _exit_now(1)  # its parent sees only the exit code


def _catch_termination() -> None:
    """Unless the program has its own handler. Only the main thread can set one."""
    global _wakeup
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        return
    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        return
    signal.signal(signal.SIGTERM, _terminate_after_duties)
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    if (other := signal.set_wakeup_fd(writing, warn_on_full_buffer=False)) != -1:
        signal.set_wakeup_fd(other)  # an event loop's, which it wakes
        os.close(reading)
        os.close(writing)
        return
    _wakeup = writing
    threading.Thread(target=_remind, args=(reading,), daemon=True).start()


def _remind(pipe: int) -> None:
    """Python misses a signal that comes just before the main thread blocks, and an idle worker blocks for ever."""
    while signal.SIGTERM not in os.read(pipe, 64):
        pass
    while signal.getsignal(signal.SIGTERM) is _terminate_after_duties:
        time.sleep(_REMINDER_SECONDS)
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)


def _terminate_after_duties(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        threading.Timer(_TERMINATION_SECONDS, _give_up).start()
        _do_duties()
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)


def _give_up() -> None:
    """The interrupted code may hold a lock that a duty needs, and the parent is waiting."""
    os.write(2, b"halfwidth: this process was told to end, and a producer's last rows were not acknowledged.\n")
    _exit_now(1)


def _start_afresh() -> None:
    """A forked child has none of its parent's duties, and its signals are its own."""
    global _forked, _wakeup
    _forked = True
    _duties.clear()
    if signal.getsignal(signal.SIGTERM) is _terminate_after_duties:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if _wakeup and (other := signal.set_wakeup_fd(-1)) != _wakeup:
        signal.set_wakeup_fd(other)
    _wakeup = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
