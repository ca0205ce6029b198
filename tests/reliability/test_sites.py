"""Where `site` puts new reclosers and remote control, against enumeration and published optima."""

import csv
from itertools import combinations

import pytest
from click.testing import CliRunner

import tiepoint
from interruptions import by_hand, network
from plain import BASES, SOURCE, load, ring, said, write
from tiepoint._cli.main import main
from tiepoint._search.siting import choice

MEASURES = {"saifi": "saifi", "saidi": "saidi_h", "ens": "ens_kwh"}


def enumerated(net, kind, most, opened, remote=()):
    """Return the least of each index for each number of devices, by walking the network for every set."""
    free = [name for name, ends in net.switches.items() if not name.startswith("r") and 0 not in ends]
    free = [name for name in free if (name not in opened if kind == "reclosers" else name not in remote)]

    def indices(chosen):
        return by_hand(net, opened, remote, chosen) if kind == "reclosers" else by_hand(net, opened, {*remote, *chosen})

    sets = ([indices(chosen) for chosen in combinations(free, count)] for count in range(most + 1))
    return [[min(column) for column in zip(*found, strict=True)] for found in sets if found]


@pytest.mark.parametrize("kind", ["reclosers", "remote_switches"])
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))])
def test_the_sites_equal_enumeration(seed, kind, tmp_path):
    net = network(seed, sections=10)
    is_meshed = seed % 4 == 3
    opened = net.ties - {"t0"} if is_meshed else net.ties
    remote = ["t1", "s2"] if seed % 2 else []
    protective = [f"Line.{name}" for name in net.switches if name.startswith("r")]
    best = enumerated(net, kind, 3, opened, remote)
    with tiepoint.load(write(tmp_path, net.script + ("Close Line.t0 1\n" if is_meshed else ""))) as feeder:
        for k, (by, key) in enumerate(MEASURES.items()):
            result = tiepoint.site(feeder, by=by, protective=protective, remote=remote, **{kind: 3})
            assert result.table("sites")[key].tolist() == pytest.approx([row[k] for row in best])
            assert result.summary["proven_optimal"] and said(result, "coordination has not been checked")


@pytest.mark.parametrize("seed", range(3))
def test_the_search_for_many_candidates_finds_a_tie_with_its_switch(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "_MOST_SETS", 0)
    net = network(seed, sections=11)
    result = tiepoint.site(write(tmp_path, net.script), remote_switches=4, protective="r*")
    best = enumerated(net, "remote_switches", 4, net.ties)
    assert result.table("sites").saidi_h.tolist() == pytest.approx([row[1] for row in best])
    assert not result.summary["proven_optimal"]


@pytest.mark.parametrize("name", ["R3", "R6"])
def test_the_published_optima_are_found(name, shared):
    rows = csv.DictReader((shared / "siting/optima.csv").read_text().splitlines())
    optima = [float(row["ens_kwh"]) for row in rows if row["network"] == name]
    result = tiepoint.site(shared / f"siting/{name}.dss", reclosers=15, by="ens", switching_hours=5)
    sites = result.table("sites")
    assert sites.ens_kwh.tolist() == pytest.approx(optima, rel=1e-5)
    assert sites.interruption_worth.tolist() == pytest.approx([3 * (optima[0] - kwh) for kwh in optima], abs=0.5)


def test_the_sites_of_an_area_give_their_indices_in_any_study(tmp_path):
    area = ["example:north", "example:south"]
    for kind, option in (("reclosers", "protective"), ("remote_switches", "remote")):
        summary = tiepoint.site(area, candidates=["nsw*", "tie*"], **{kind: 2}).summary
        assert len(summary["switches"]) == 2 and all(
            name.startswith(("Line.nsw", "Line.tie")) for name in summary["switches"]
        )
        upgraded = tiepoint.daily(area, no_switching=True, **{option: summary["switches"]}).summary
        assert [summary[key] for key in MEASURES.values()] == pytest.approx(
            [upgraded[key] for key in MEASURES.values()]
        )
        assert summary["saidi_h"] < summary["baseline_saidi_h"]


def test_a_siting_has_a_page_and_tables_but_no_sheet(tmp_path):
    path = tmp_path / "sites.h5"
    told = CliRunner().invoke(main, ["site", "example:north", "--reclosers", "30", "-o", str(path)])
    result = tiepoint.open_result(path)
    assert (
        told.exit_code == 0 and "new reclosers cut SAIDI" in told.stdout and said(result, "of the 30 that were asked")
    )
    tiepoint.report(result, tmp_path / "sites.html")
    assert told.stdout.splitlines()[0].removesuffix(".") in (tmp_path / "sites.html").read_text(encoding="utf-8")
    tiepoint.export(result, csv=tmp_path / "tables")
    assert (tmp_path / "tables/sites.csv").exists() and "new reclosers" in result._repr_html_()
    with pytest.raises(tiepoint.InputError, match="has no sheet"):
        tiepoint.report(result, tmp_path / "sheet.html", sheet=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Say what to site"),
        ({"reclosers": 1, "remote_switches": 1}, "one kind of device"),
        ({"reclosers": 1, "by": "caidi"}, "Unknown --by"),
        ({"reclosers": 1, "candidates": "tie"}, "but no closed switch without protection"),
        ({"reclosers": 1, "failure_rate": 0}, "No failure interrupts"),
    ],
)
def test_what_cannot_be_sited_is_refused(options, words, tmp_path):
    with pytest.raises(tiepoint.InputError, match=words):
        tiepoint.site(write(tmp_path, ring()), **options)


def test_two_switches_in_parallel_are_sited_together(tmp_path):
    spans = {
        "head": ("s", "a", 1),
        "long": ("b", "c", 20),
        "short": ("d", "e", 1),
        "aa": ("a", "a2", 0.1),
        "bb": ("b", "b2", 0.1),
    }
    text = "".join(f"New Line.{n} bus1={a} bus2={b} length={km} units=km\n" for n, (a, b, km) in spans.items())
    switches = {"p1": ("a", "b"), "p2": ("a2", "b2"), "q": ("a", "d")}
    text += "".join(f"New Line.{name} bus1={a} bus2={b} switch=yes\n" for name, (a, b) in switches.items())
    feeder = write(tmp_path, SOURCE + text + load("a", 500, "numcust=100") + load("c", 100) + load("e", 100) + BASES)
    assert tiepoint.site(feeder, reclosers=2).summary["switches"] == ["Line.p1", "Line.p2"]
