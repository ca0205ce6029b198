"""Starting, watching and ending real processes."""

import ctypes
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

TIEPOINT = [sys.executable, "-m", "tiepoint"]
PATIENCE_S = 180
UNDER_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")


def wait_for(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


@contextmanager
def interruptible():
    """Ctrl-C has its usual effect inside, even if the tests run as a background job, which ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def started(command, **settings):
    """A process that is killed, with its descendants, on leaving."""
    settings = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "text": True} | settings
    with interruptible():  # a child inherits an ignored signal, but not a handler
        process = subprocess.Popen([str(word) for word in command], **settings)
    with process:
        try:
            yield process
        finally:
            family = descendants(process.pid) if process.poll() is None else []
            process.kill()
            for member in family:
                with suppress(psutil.Error):
                    member.kill()


def descendants(pid, running=""):
    """Those with `running` in their command line."""
    found = []
    with suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                found += [process] * (running in " ".join(process.cmdline()))
    return found


def all_gone(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True
