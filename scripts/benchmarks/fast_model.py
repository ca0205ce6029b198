"""The fast model's error against OpenDSS, for the best exchanges from the feeder as it stands."""

import numpy as np

from bench import IEEE9500, Bench, header, main, row
from tiepoint._pipeline.setup.day import prepare_day
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records.options import Options
from tiepoint._records.schedule import Horizon
from tiepoint._search.auto.proposer import Proposer

FEEDERS = {
    "33-bus day": ("benchmarks/bus33_day.dss", True),
    "IEEE 123 day": ("feeders/ieee123/123Bus/IEEE123Switches.dss", True),
    "IEEE 9500": (IEEE9500, False),
    "DVLU13 day": ("cemig/DVLU13/DVLU13AnualA.dss", True),
    "MUT15 day": ("cemig/MUT15/MUT15AnualA.dss", True),
}
CANDIDATES = 10


def error(bench: Bench) -> None:
    header("Feeder", "Losses, %: median / most", "Lowest voltage, pu: median / most", "Taps exact, %", "Within one, %")
    for name, (master, daily) in FEEDERS.items():
        with open_study(bench.shared / master, Options(no_der=True)) as study:
            day = prepare_day(study, study.case(Horizon(daily)))
            problem = day.problem
            graph, model = problem.layout.graph, Proposer(day.evaluator).surrogate(day.unchanged)
            near = [opened for opened in graph.exchanges(problem.home) if graph.is_valid(opened)]
            forecast = model.all_day(np.array([graph.closed(opened) for opened in near]))
            best = np.argsort(forecast.linear_cost.sum(axis=1))[:CANDIDATES]
            runs = [day.simulator.replay(problem.schedule(near[k])).run for k in best]
        losses = 100 * np.abs(forecast.loss_kw[best].sum(axis=1) / [run.loss_kw.sum() for run in runs] - 1)
        lowest = np.abs(forecast.v_min_pu[best] - [run.v_min_pu for run in runs])
        taps_pu = np.array([run.tap_pu for run in runs])
        off = np.abs(forecast.settings[best][..., : taps_pu.shape[-1]] - taps_pu) / 0.00625
        taps = [f"{100 * (off < steps + 0.5).mean():.0f}" if off.size else "" for steps in (0, 1)]
        row(
            name,
            f"{np.median(losses):.3f} / {losses.max():.3f}",
            f"{np.median(lowest):.5f} / {lowest.max():.4f}",
            *taps,
        )


if __name__ == "__main__":
    main(__doc__, error)
