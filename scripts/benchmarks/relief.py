"""`--objective loading` on real substations: does it relieve the most loaded feeder wherever one exchange can?"""

from pathlib import Path

import numpy as np

from bench import Bench, header, main, row
from tiepoint._pipeline.setup.day import prepare_day
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records.options import Options
from tiepoint._records.schedule import Horizon

OPTIONS = "--objective loading --primary-only --no-der --ignore-limits"


def best_single_exchange(master: Path, head: str) -> tuple[int, float]:
    """Return how many exchanges there are, and the lowest that any takes the loading of a feeder's head to.

    OpenDSS solves each of them in the step of that feeder's peak.
    """
    with open_study(master, Options(no_der=True)) as study:
        day, graph, feeder = prepare_day(study, study.case(Horizon(True))), study.layout.graph, study.feeder
        column = [feeder.branches[k].name for k in feeder.rated].index(head)
        step = int(day.baseline.loading_pct[:, column].argmax())
        state = day.baseline.state_after(step - 1, day.problem.start) if step else day.problem.start
        loadings = [float(day.baseline.loading_pct[step, column])]
        for opened in filter(graph.is_valid, graph.exchanges(day.problem.home)):
            run = day.simulator.run_step(step, graph.closed(opened), day.unchanged.schedule, state, hold=False)
            loadings.append(float(run.loading_pct[0, column]) if run.converged[0] else np.inf)
    return len(loadings) - 1, min(loadings)


def relief(bench: Bench) -> None:
    titles = "Most loaded feeder, %", "In the plan", "Highest that can change, %", "In the plan", "Operations"
    header("Substation", "Feeders", *titles, "Where it is not relieved")
    for master in bench.substations():
        summary = bench.study("daily", master, OPTIONS, judge=False).summary
        feeders = bench.last_result().table("feeders")
        worst, note = feeders.loc[feeders.baseline_loading_pct.idxmax()], ""
        if worst.loading_pct > 0.99 * worst.baseline_loading_pct:
            count, lowest_pct = best_single_exchange(master, worst["head"])
            note = f"the best of {count} exchanges gives {lowest_pct:.1f}"
        loadings = worst.baseline_loading_pct, worst.loading_pct
        loadings += summary["baseline_transferable_loading_pct"], summary["transferable_loading_pct"]
        row(master.parent.name, len(feeders), *(f"{pct:.1f}" for pct in loadings), summary["switch_operations"], note)


if __name__ == "__main__":
    main(__doc__, relief)
