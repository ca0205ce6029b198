"""What a further study costs on a loaded feeder, in time and in memory.

`further` plans a day on each Cemig feeder, and times a second day at 0.9 times the load. `memory` runs a hundred
studies of one of them.
"""

import gc
import statistics
import time

import psutil

import tiepoint
from bench import BASELINES, Bench, header, main, row
from measure import measure


def further(bench: Bench) -> None:
    header("Feeder", "Seconds", "x bare")
    ratios = []
    for master, known in bench.cemig():
        bare = [*BASELINES, "bare", str(master), "24"]
        keep_loops = "loop" in known["note"]
        before_s = measure(bare).seconds
        with tiepoint.load(master) as feeder:
            tiepoint.daily(feeder, keep_loops=keep_loops)
            started = time.perf_counter()
            tiepoint.daily(feeder, keep_loops=keep_loops, load_mult=0.9)
            seconds = time.perf_counter() - started
        ratios.append(seconds / statistics.mean([before_s, measure(bare).seconds]))
        row(known["name"], f"{seconds:.1f}", f"{ratios[-1]:.1f}")
    print(f"\nTime over bare: median {statistics.median(ratios):.2f}, most {max(ratios):.1f}.")


def memory(bench: Bench) -> None:
    header("Studies", "This process, MB", "Engines, MB")
    own = psutil.Process()
    with tiepoint.load(bench.cemig()[0][0]) as feeder:
        for count in range(1, 101):
            tiepoint.optimize(feeder, load_mult=0.5 + count / 200)
            if count % 10 == 0:
                gc.collect()
                engines_bytes = sum(child.memory_info().rss for child in own.children())
                row(count, f"{own.memory_info().rss / 1e6:.0f}", f"{engines_bytes / 1e6:.0f}")


if __name__ == "__main__":
    main(__doc__, further, memory)
