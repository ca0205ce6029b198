"""The table of ties that the models lack or leave closed."""

import pytest

import tiepoint
from areas import master, pair
from plain import line, loss_kw, ring, said, write

BEST_RING = "Close Line.tie 1\nOpen Line.bc 1\n"


def test_a_name_makes_a_closed_line_of_a_single_master_an_open_switch(referee, tmp_path):
    text = (
        ring(after="").replace("bus2=c  switch=yes", "bus2=c").replace("Line.bc bus1=b bus2=c", "Line.bc b c switch=y")
    )
    feeder = write(tmp_path, text)
    result = tiepoint.optimize(feeder, ties=write(tmp_path, "Line.TIE\n", "ties.txt"), switches="flagged")
    assert result.summary["baseline_loss_kw"] == pytest.approx(loss_kw(text + "Open Line.tie 1"), rel=1e-4)
    assert result.summary["loss_kw"] == pytest.approx(loss_kw(text + BEST_RING), rel=1e-4)
    referee(feeder, result, tmp_path)


def test_buses_add_a_tie_to_a_single_master_and_the_result_keeps_it(referee, tmp_path):
    feeder, ties = write(tmp_path, master((900, 900))), write(tmp_path, "Name;Bus 1;Bus 2\nnew;s;b\n", "ties.csv")
    result = tiepoint.optimize(feeder, ties=ties)
    expected = loss_kw(master((900, 900), "New Line.new s b switch=yes\n", "Open Line.mid 1"))
    assert result.summary["loss_kw"] == pytest.approx(expected, rel=1e-4)
    assert tiepoint.replay(feeder, result).summary["loss_kw"] == pytest.approx(expected, rel=1e-4)
    ties.unlink()
    referee(feeder, result, tmp_path)


def test_a_tie_that_an_export_leaves_closed_is_pointed_out(tmp_path):
    masters = [write(tmp_path, master((5, 6), line("own", "b", "c") + line("tie", "c", "far")), "east.dss")]
    masters.append(pair(tmp_path)[1])
    found = tiepoint.inspect(masters)
    assert (found["loops"], said(found, "another master supplies: Line.tie.")) == (0, True)
    found = tiepoint.inspect(masters, ties=write(tmp_path, "tie", "ties.txt"))
    assert (found["loops"], said(found, "another master supplies")) == (1, False)


def test_buses_lead_a_stub_of_the_model_to_another_master(tmp_path):
    masters = pair(tmp_path, line("stub", "a", "nowhere"))
    found = tiepoint.inspect(masters, ties=write(tmp_path, "name,bus1,bus2\nstub,south:b,north:a\n", "ties.csv"))
    assert found["ties_between"][0] == {
        "name": "Line.stub",
        "feeder": "north",
        "bus": "a",
        "far_feeder": "south",
        "far_bus": "b",
    }
    assert found["loops"] == 2


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("name\ntye", r"row 2: there is no line tye"),
        ("name\nmid", "north, south each have a line mid. Write north:mid"),
        ("name,bus1,bus2\nt,b,far", "north, south each have a bus b. Write north:b"),
        ("name,bus1,bus2\nt,east:b,far", "no bus east:b with supply. The feeders are north, south"),
        ("name,bus1,bus2\nt,north:b.4,far", "whose phases are 1, 2, 3"),
        ("name,bus1,bus2\nt,north:b.1,far.1.2", "do not have the same phases"),
        ("name,bus1,bus2\nt,far,south:far", "both ends of t are on one bus"),
        ("name,bus1,bus2\nt,far,", "needs both bus1 and bus2"),
        ("name,bus1,bus2\nspur,north:a,north:s", "south has a line spur already"),
        ("name,bus1,bus2\nt kw=1,far,north:a", "cannot name a line"),
        ("name,from_bus,to_bus\nt,far,north:a", "bus1 and bus2"),
        ("t,far,north:a", "needs a heading row"),
    ],
)
def test_a_row_that_does_not_fit_is_refused_with_its_cause(table, words, tmp_path):
    with pytest.raises(tiepoint.InputError, match=words):
        tiepoint.inspect(pair(tmp_path), ties=write(tmp_path, table, "ties.csv"))
