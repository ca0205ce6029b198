"""Substations, ties and indices of areas whose exports do not quite agree. Each is set against one whole circuit."""

import pytest

import tiepoint
from plain import circuit, write

BASES = "Set VoltageBases=[115 12.47]\nCalcVoltageBases\n"


def transformer(name, high, more=""):
    return f"New Transformer.{name} buses=[{high} {name}lv] kvs=[115 12.47] kvas=[5000 5000] xhl=7 {more}\n"


def feeder(name, bus, kw=3000):
    span = f"New Line.{name} bus1={bus} bus2={name} r1=0.2 x1=0.3 length=1 units=km\n"
    return span + f"New Load.{name} bus1={name} kv=12.47 kw={kw} pf=0.95\n"


def masters(folder, *texts, source="basekv=115 bus1=hv", bases=BASES):
    sources = [source] * len(texts) if isinstance(source, str) else source
    return [
        write(folder, f"New Circuit.c {own}\n{text}{bases}", f"m{k}.dss")
        for k, (text, own) in enumerate(zip(texts, sources, strict=True))
    ]


def codes(summary):
    return {finding["code"] for finding in summary["findings"]}


def both_on_one_pct():
    text = "New Circuit.c basekv=115 bus1=hv\n" + transformer("t", "hv") + feeder("a", "tlv") + feeder("b", "tlv")
    return max(circuit(text + BASES + "Solve").PDElements.AllPctNorm())


@pytest.mark.parametrize("case", ["through a third master", "other switches", "other source bus"])
def test_a_transformer_is_shared_whatever_lies_ahead_of_it(case, tmp_path):
    a, b, source = feeder("a", "tlv"), feeder("b", "tlv"), "basekv=115 bus1=hv"
    if case == "through a third master":
        both = transformer("u", "hv") + transformer("t", "hv")
        texts = [transformer("u", "hv") + feeder("c", "ulv", 500), both + a, both + b]
    elif case == "other switches":
        texts = [
            f"New Line.s{k} bus1=hv bus2=h switch=yes\n" + transformer("t", "h") + each for k, each in enumerate((a, b))
        ]
    else:
        texts = [transformer("t", "hv") + a, "New Reactor.z bus1=far bus2=hv r=0.1 x=1\n" + transformer("t", "hv") + b]
        source = [source, "basekv=115 bus1=far"]
    summary = tiepoint.optimize(masters(tmp_path, *texts, source=source)).summary
    assert summary["baseline_max_loading_pct"] == pytest.approx(both_on_one_pct(), abs=0.3)


@pytest.mark.parametrize(
    "other",
    [
        transformer("t", "hv", "normhkva=5000"),
        transformer("t", "hv", "%r=1"),
        transformer("t", "hv") + "New Load.rest bus1=tlv kv=12.47 kw=3000\n",
    ],
    ids=["rating", "impedance", "lumped neighbour"],
)
def test_masters_that_disagree_about_their_substation_get_a_warning(other, tmp_path):
    own = transformer("t", "hv")
    assert "substation-in-doubt" not in codes(
        tiepoint.optimize(masters(tmp_path, own + feeder("a", "tlv"), own + feeder("b", "tlv"))).summary
    )
    assert "substation-in-doubt" in codes(
        tiepoint.optimize(masters(tmp_path, own + feeder("a", "tlv"), other + feeder("b", "tlv"))).summary
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_rate_that_one_master_states_for_the_shared_transformer_counts(order, tmp_path):
    rated = transformer("t", "hv", "faultrate=0.5 pctperm=100 repair=48")
    area = masters(tmp_path, transformer("t", "hv") + feeder("a", "tlv"), rated + feeder("b", "tlv"))[::order]
    assert tiepoint.optimize(area).summary["baseline_saidi_h"] == pytest.approx(0.5 * 48 + 0.065 * 5)


def chain(names, ohms):
    lines = (
        f"New Line.to{b} bus1={a} bus2={b} switch=yes r1={ohms} x1={ohms} length=1\n"
        for a, b in zip(["s", *names], names, strict=False)
    )
    return "".join(lines) + "".join(f"New Load.at{bus} bus1={bus} kv=12.47 kw=500\n" for bus in names)


def stub(near, far):
    return f"New Line.tie bus1={near} bus2={far}_OPEN switch=yes\n"


PRIMARY = "basekv=12.47 bus1=s"


@pytest.mark.parametrize("twin", ["", stub("b1", "a3")], ids=["one stub", "a stub in each"])
def test_a_stub_to_another_masters_bus_is_a_tie_between_them(twin, tmp_path):
    area = masters(tmp_path, chain(["a1", "a2", "a3"], 2) + stub("a3", "b1"), chain(["b1"], 0.1) + twin, source=PRIMARY)
    found = tiepoint.inspect(area)
    assert len(found["areas"]) == len(found["ties_between"]) == 1
    assert tiepoint.optimize(area).table("switching_order").switch[0] == "Line.tie"


@pytest.mark.parametrize("case", ["numbered alike", "load of its own", "other voltage"])
def test_no_tie_is_invented(case, tmp_path):
    opened, source = "New Line.tie bus1=3 bus2=school switch=yes\nOpen Line.tie 1\n", PRIMARY
    own, other = chain(["1", "2", "3"], 2), chain(["school"], 0.1)
    if case == "numbered alike":
        own, other = own + stub("3", "4"), chain(["1", "2", "3", "4"], 0.1)
    elif case == "load of its own":
        own += opened + "New Load.own bus1=school kv=12.47 kw=200\n"
    else:
        own, source = own + opened, [PRIMARY, "basekv=13.8 bus1=s"]
    area = masters(tmp_path, own, other, source=source, bases="Set VoltageBases=[13.8 12.47]\nCalcVoltageBases\n")
    summary = tiepoint.optimize(area, ignore_limits=True).summary
    assert summary["switch_operations"] == 0 and "tie-ambiguous" in codes(summary)


def test_energy_not_supplied_is_the_sum_of_the_masters(tmp_path):
    low = feeder("a", "s").replace("kv=12.47", "kv=15 model=2")
    area = masters(tmp_path, low, feeder("b", "s").replace("length=1", "length=4"), source=PRIMARY)
    together, *alone = (tiepoint.daily(each, step="12h").summary["baseline_ens_kwh"] for each in (area, *area))
    assert together == pytest.approx(sum(alone), rel=1e-3)


def test_a_name_that_several_masters_use_is_suggested_with_its_feeders(tmp_path):
    with pytest.raises(tiepoint.InputError, match=r"Did you mean Line.north:head, Line.south:head"):
        tiepoint.optimize(["example:north", "example:south"], outage="head")
