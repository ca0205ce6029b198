"""The bundled models, solved by OpenDSS alone, against their published figures."""

from pathlib import Path

import pytest
from dss import DSS

from networks import write_benchmark, write_copies
from tiepoint._inputs.examples import resolve_feeder, typical_day_path
from tiepoint._records.errors import FeederError

# Name, lines, ties, losses in kW and lowest voltage in pu.
PUBLISHED = [
    ("ieee33", 37, 5, 202.677, 0.9131),
    ("ieee69", 73, 5, 224.992, 0.9092),
    ("bus118", 132, 15, 1298.092, 0.8688),
    ("bus118b", 132, 15, 1298.092, 0.8688),
    ("bus16", 16, 3, 511.436, 0.9693),
]


@pytest.fixture(scope="module")
def solve():
    DSS.AllowChangeDir = False
    engine = DSS.NewContext()

    def solved(path, *commands):
        for command in (f'Redirect "{path}"', *commands, "Set tolerance=1e-8 maxiterations=100", "Solve"):
            engine.Text.Command = command
        assert engine.ActiveCircuit.Solution.Converged
        return engine.ActiveCircuit

    return solved


def loss_kw(circuit):
    return circuit.Losses[0] / 1000


def count_ties(circuit):
    return sum(circuit.ActiveCktElement.IsOpen(1, 0) for _ in circuit.Lines)


@pytest.mark.parametrize(("name", "lines", "ties", "published_kw", "v_min_pu"), PUBLISHED)
def test_model_has_its_published_figures(solve, name, lines, ties, published_kw, v_min_pu):
    circuit = solve(resolve_feeder(f"example:{name}"))
    assert loss_kw(circuit) == pytest.approx(published_kw, abs=0.005)
    assert min(circuit.AllBusVmagPu) == pytest.approx(v_min_pu, abs=1e-4)
    assert [line.Name for line in circuit.Lines if line.IsSwitch] == [f"b{n + 1}" for n in range(lines)]
    assert count_ties(circuit) == ties
    assert max(circuit.PDElements.AllPctNorm()) < 60


@pytest.mark.parametrize(
    ("name", "opened", "best_kw"),
    [
        ("ieee33", "7 9 14 32 37", 139.551),
        ("ieee69", "14 55 61 69 70", 98.605),
        ("bus16", "7 8 16", 466.127),
        ("bus118", "23 26 34 39 42 51 58 71 74 95 97 109 122 129 130", 869.730),
        ("bus118b", "23 25 34 39 42 50 58 71 74 95 97 109 121 129 130", 854.031),
    ],
)
def test_ties_give_the_best_known_losses(solve, name, opened, best_kw):
    path = resolve_feeder(f"example:{name}")
    close = [f"Close Line.{line} 1" for line in solve(path).Lines.AllNames]
    circuit = solve(path, *close, *(f"Open Line.B{n} 1" for n in opened.split()))
    assert loss_kw(circuit) == pytest.approx(best_kw, abs=0.005)


def test_day_ahead_case_loses_its_stated_energy(solve):
    circuit = solve(resolve_feeder("example:ieee33-der"), "Set mode=daily", "Set number=1")
    loss_kwh = loss_kw(circuit)
    for _ in range(23):
        circuit.Solution.Solve()
        loss_kwh += loss_kw(circuit)
    assert loss_kwh == pytest.approx(1254.06, abs=0.02)


@pytest.mark.parametrize(("name", "published_kw"), [("bus16", 511.436), ("bus70", 341.427), ("bus136", 320.364)])
def test_written_benchmark_is_unflagged_and_has_its_losses(solve, shared, tmp_path, name, published_kw):
    circuit = solve(write_benchmark(shared, name, tmp_path))
    assert loss_kw(circuit) == pytest.approx(published_kw, abs=0.005)
    assert not any(line.IsSwitch for line in circuit.Lines)


def test_copies_multiply_losses_and_ties(solve, shared, tmp_path):
    circuit = solve(write_copies(shared, "bus136", tmp_path))
    assert loss_kw(circuit) == pytest.approx(3203.64, abs=0.05)
    assert count_ties(circuit) == 219


def test_unknown_example_lists_the_names():
    with pytest.raises(FeederError, match=r"'ieee34'.*bus118.*ieee33-der"):
        resolve_feeder("example:ieee34")


def test_ordinary_path_becomes_absolute_without_existing():
    assert resolve_feeder(Path("no such folder/master.dss")) == Path.cwd() / "no such folder" / "master.dss"


def test_typical_day_is_labelled_synthetic():
    assert "synthetic" in typical_day_path().read_text(encoding="utf-8").splitlines()[0]
