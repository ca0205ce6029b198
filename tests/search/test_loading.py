"""`--objective loading` against enumeration in plain OpenDSS, and `--primary-only`."""

from itertools import combinations

import networkx
import numpy as np
import pytest

import plain
import tiepoint


def three_feeders(seed):
    """Return the script with every line closed, the lines' buses and ratings, and the ties."""
    rng, lines = np.random.default_rng(seed), {}
    for feeder in "abc":
        for k in range(1, 4):
            lines[f"{feeder}{k}"] = (f"{feeder}{k - 1}" if k > 1 else "s", f"{feeder}{k}")
    ties = {f"t{a}{b}": (f"{a}{rng.integers(2, 4)}", f"{b}{rng.integers(1, 4)}") for a, b in ("ab", "bc", "ca")}
    amps = {name: int(rng.choice([150, 200, 300])) for name in lines | ties}
    text = plain.SOURCE + "".join(plain.load(bus, rng.integers(100, 1200)) for _, bus in lines.values())
    for name, ends in (lines | ties).items():
        text += plain.line(name, *ends, round(rng.uniform(0.1, 0.5), 2), more=f"normamps={amps[name]} emergamps=900")
    # The most loaded branch of all is one that no switching can relieve.
    text += plain.line("drop", "a2", "shop", 0.1, switch=False, more="normamps=2") + plain.load("shop", 100)
    return text + plain.BASES, lines | ties, amps, list(ties)


def opening(names):
    return "".join(f"Open Line.{name} 1\n" for name in names)


def highest_pct(text, amps):
    solved = plain.circuit(text + "Set tolerance=1e-8\nSolve")
    element = solved.ActiveCktElement
    return max(100 * element.CurrentsMagAng[:6:2].max() / amps[line.Name] for line in solved.Lines if line.Name in amps)


@pytest.mark.parametrize("seed", [0, 1, 3, 5])  # those whose as-is topology is not already the best
@pytest.mark.slow
def test_it_equals_enumeration(seed, tmp_path):
    text, lines, amps, ties = three_feeders(seed)
    graph = networkx.MultiGraph(list(lines.values()))
    amps = {name: rating for name, rating in amps.items() if lines[name] not in list(networkx.bridges(graph))}
    radial = [
        opened
        for opened in combinations(lines, len(ties))
        if networkx.is_tree(tree := networkx.MultiGraph([ends for name, ends in lines.items() if name not in opened]))
        and len(tree) == len(graph)
    ]
    least_pct, as_is_pct = (
        min(highest_pct(text + opening(o), amps) for o in radial),
        highest_pct(text + opening(ties), amps),
    )
    feeder = plain.write(tmp_path, text + opening(ties))
    summary = tiepoint.optimize(feeder, objective="loading", ignore_limits=True).summary
    assert summary["baseline_transferable_loading_pct"] == pytest.approx(as_is_pct, rel=1e-4)
    assert summary["transferable_loading_pct"] == pytest.approx(least_pct, rel=5e-4)
    assert least_pct < 0.99 * as_is_pct
    day = tiepoint.daily(feeder, objective="loading", ignore_limits=True, step="6h").summary
    assert day["transferable_loading_pct"] / day["baseline_transferable_loading_pct"] == pytest.approx(
        least_pct / as_is_pct, rel=5e-3
    )
    assert day["later_operations"] == 0


SERVICE = (
    "New Transformer.service buses=[b low] kvs=[12.47 0.48] kvas=[25 25] xhl=6 %loadloss=4\n"
    "New Load.shop bus1=low kv=0.48 kw=55 kvar=20 vminpu=0.6\n"
)


def test_primary_only_leaves_out_service_transformers_and_what_is_beyond_them(tmp_path):
    feeder, limits = plain.write(tmp_path, plain.ring(SERVICE)), {"max_loading": 100, "v_min": 0.97}
    assert not tiepoint.optimize(feeder, **limits).summary["feasible"]
    summary = tiepoint.optimize(feeder, primary_only=True, **limits).summary
    assert summary["feasible"]
    assert summary["open_switches"] == ["Line.bc"]
    assert (summary["worst_branch"], summary["worst_primary_branch"]) == ("Transformer.service", "Line.tie")
    assert summary["v_min_pu"] < 0.9 < 0.97 < summary["primary_v_min_pu"]
    assert summary["worst_primary_bus"] == "c"
    solved = plain.circuit(plain.ring(SERVICE, "Open Line.bc 1\nSolve\n"))
    solved.SetActiveBus("c")
    assert summary["primary_v_min_pu"] == pytest.approx(solved.ActiveBus.puVmagAngle[0], abs=1e-4)


def test_violations_on_the_primary_count_buses_that_have_no_customer_of_their_own(tmp_path):
    transformer = "New Transformer.t buses=[c low] kvs=[12.47 0.48] kvas=[3000 3000]\n"
    text = (
        plain.SOURCE + plain.RING_LINES + transformer + "New Load.mill bus1=low kv=0.48 kw=2500 kvar=800 vminpu=0.6\n"
    )
    feeder = plain.write(tmp_path, text + plain.BASES + "Open Line.tie 1\n")
    summary = tiepoint.daily(feeder, objective="violations", primary_only=True, step="6h").summary
    assert summary["baseline_primary_v_min_pu"] < 0.95 < summary["primary_v_min_pu"]
