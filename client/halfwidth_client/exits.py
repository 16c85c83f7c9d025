"""Duties that must be done before the process ends, such as sending a producer's last rows.

`atexit` is enough for a main program. A child mostly ends in ways that skip it: multiprocessing and bare forks
leave through `os._exit`, and a `Pool` ends its workers with SIGTERM. So a child that takes on a duty has those
two intercepted as well.
"""

import _thread
import atexit
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import NoReturn

_MAIN_THREAD_SECONDS = 0.2  # for it to take up a signal
_TERMINATION_SECONDS = 60
_KILLED = 128  # plus a signal's number, as a shell reports it
_duties: dict[Callable[[], None], None] = {}
_exit_now = os._exit
_forked = False
_terminating = threading.Lock()  # taken by whichever thread sees to the end
_wakeup: int | None = None  # the pipe on which Python reports signals, if it is ours


def register(duty: Callable[[], None]) -> None:
    _duties[duty] = None
    if _is_child():
        os._exit = _exit_after_duties
        _adjust_handler()


def unregister(duty: Callable[[], None]) -> None:
    _duties.pop(duty, None)
    if _is_child() and not _duties:
        _adjust_handler()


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


def _adjust_handler() -> None:
    """Only the main thread can set a signal's handler, so another thread leaves that for it to do when it next runs."""
    if threading.current_thread() is threading.main_thread():
        _catch_termination_while_there_are_duties()
    else:
        ctypes.pythonapi.Py_AddPendingCall(_PENDING_CALL, None)


def _catch_termination_while_there_are_duties(_: object = None) -> int:
    """Unless the program has its own handler. An idle child is left to die at once, even inside native code."""
    handler = signal.getsignal(signal.SIGTERM)
    if _duties and handler == signal.SIG_DFL and os.name == "posix" and not _terminating.locked():
        signal.signal(signal.SIGTERM, _terminate_after_duties)
        _watch_for_termination()
    elif not _duties and handler is _terminate_after_duties:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    return 0


_PENDING_CALL = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(_catch_termination_while_there_are_duties)


def _watch_for_termination() -> None:
    global _wakeup
    if _wakeup is not None:
        return
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    if (other := signal.set_wakeup_fd(writing, warn_on_full_buffer=False)) != -1:
        signal.set_wakeup_fd(other)  # an event loop's, which it wakes
        os.close(reading)
        os.close(writing)
        return
    _wakeup = writing
    threading.Thread(target=_stand_in, args=(reading,), daemon=True).start()


def _stand_in(pipe: int) -> None:
    """The main thread may never run the handler: it may be in native code, or have blocked just as the signal came."""
    while True:
        if signal.SIGTERM in os.read(pipe, 64) and signal.getsignal(signal.SIGTERM) is _terminate_after_duties:
            time.sleep(_MAIN_THREAD_SECONDS)
            if _do_last_duties():
                _exit_now(_KILLED + signal.SIGTERM)


def _terminate_after_duties(*_: object) -> None:
    if _do_last_duties():
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)


def _do_last_duties() -> bool:
    """False if they are already being done."""
    if not _terminating.acquire(blocking=False):
        return False
    _thread.start_new_thread(_give_up_in_time, ())  # a `Thread` needs locks that the interrupted code may hold
    _do_duties()
    return True


def _give_up_in_time() -> None:
    """The interrupted code may hold a lock that a duty needs, and the parent is waiting."""
    time.sleep(_TERMINATION_SECONDS)
    os.write(2, b"halfwidth: this process was told to end, and a producer's last rows were not acknowledged.\n")
    _exit_now(1)


def _start_afresh() -> None:
    """A forked child has none of its parent's duties, and its signals are its own."""
    global _forked, _terminating, _wakeup
    _forked, _terminating = True, threading.Lock()
    _duties.clear()
    if signal.getsignal(signal.SIGTERM) is _terminate_after_duties:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if _wakeup and (other := signal.set_wakeup_fd(-1)) != _wakeup:
        signal.set_wakeup_fd(other)
    _wakeup = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
