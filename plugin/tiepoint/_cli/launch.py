"""Tunes the command's own process for a quick start and end. Calling `main` alone changes no such settings."""

import gc
import os
import signal
import sys
from itertools import islice

from .._opendss.process.child import ONE_THREAD, collect_rarely
from .._opendss.process.engine import LARGE_BYTES, warm_up

_WITHOUT_ENGINE = {"report", "export", "batch", "-h", "--help", "--version"}


def _seems_large(argument: str) -> bool:
    """Return whether an argument names a master with much text beside it, for which a second engine will be wanted."""
    if not argument.lower().endswith(".dss"):
        return False
    try:
        with os.scandir(os.path.dirname(argument) or ".") as entries:
            scripts = [entry for entry in islice(entries, 200) if entry.name.lower().endswith(".dss")]
            return sum(entry.stat().st_size for entry in scripts) > LARGE_BYTES
    except OSError:
        return False


def _end_tidily(number: int, _frame: object) -> None:
    """End as the signal asks, but by an exception, so that the copy of the feeder and the engines are removed."""
    signal.signal(number, signal.SIG_IGN)
    raise SystemExit(128 + number)


def launch() -> None:
    """Run the command line. The engine is started first, since it needs as long as all the imports here."""
    os.environ.update(ONE_THREAD)
    collect_rarely()
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _end_tidily)
    if sys.argv[1:] and _WITHOUT_ENGINE.isdisjoint(sys.argv[1:]):
        warm_up(2 if any(map(_seems_large, sys.argv[2:])) else 1)
    from .main import main

    try:
        main()
    finally:
        gc.freeze()  # or the interpreter would search every library's objects for cycles as it ends
