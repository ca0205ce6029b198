"""Wall time, processor time and peak memory of a command, with every process that it starts."""

import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

_SAMPLE_S = 0.03


class Measurement(NamedTuple):
    seconds: float
    peak_mb: float
    """The largest sampled sum of resident memory. Pages that processes share count once for each."""
    stdout: str
    cpu_seconds: float
    """Of all the processes, each as last sampled."""


def measure(command: list[str], statuses: tuple[int, ...] = (0,)) -> Measurement:
    """Raises RuntimeError, with the command's standard error, unless it exits with one of these statuses."""
    peak_bytes, finished, cpu_s = 0, threading.Event(), dict[int, float]()

    def sample(root: psutil.Process) -> None:
        nonlocal peak_bytes
        earlier: set[psutil.Process] = set()
        while not finished.wait(_SAMPLE_S):
            with suppress(psutil.Error):
                tree = {root, *root.children(recursive=True)}
                # A child counts from its second sample: until it has loaded its program it shows its parent's memory.
                peak_bytes = max(peak_bytes, sum(process.memory_info().rss for process in tree & earlier))
                earlier = tree
                cpu_s.update((process.pid, sum(process.cpu_times()[:2])) for process in tree)

    # Files, since a pipe would stay open for as long as any descendant lives.
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        started = time.perf_counter()
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=err) as process:
            threading.Thread(target=sample, args=(psutil.Process(process.pid),), daemon=True).start()
        seconds = time.perf_counter() - started
        finished.set()
        out.seek(0)
        err.seek(0)
        stdout, stderr = (stream.read().decode(errors="replace") for stream in (out, err))
    if process.returncode not in statuses:
        raise RuntimeError(f"{' '.join(command)} exited with status {process.returncode}:\n{stderr}")
    return Measurement(seconds, peak_bytes / 1e6, stdout, sum(cpu_s.values()))
