import pytest

from plain import write
from tiepoint import InputError
from tiepoint._inputs.priorities import read_priorities

LOADS = ["Load.hospital", "Load.pump1", "Load.pump2", "Load.12"]


@pytest.mark.parametrize(
    "text",
    [
        "hospital,100\npump*,5",
        "hospital,100\npump*,5\n*,1",
        "Critical loads\n\nload,priority\n,-\nhospital,100\npump*,5",
        "priority,load\n100,hospital\n5,pump?",
        "load,kW,priority,note\nhospital,12,100,has a generator\npump*,40,5",
        "hospital,100,has a generator\npump*,5\nLoad.hospital,100",
    ],
)
def test_layouts_give_the_same_priorities(tmp_path, text):
    assert read_priorities(write(tmp_path, text, "p.csv"), LOADS).tolist() == [100, 5, 5, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hospital,850,100\npump1,40,5", "several columns could be the priority"),
        ("load,priority\nhospital,1,5", "row 2: it has a number in a column with no heading"),
        ("hospital,100\nLoad.hospital,2", "row 2: row 1 gives Load.hospital another priority"),
        ("hosptal,high\npump1,5", "row 1: the feeder has no load 'hosptal'"),
        ("hospital,-1", "between 0 and"),
        ("hospital\npump1", "the cell is empty"),
        ("load,priority", "gives no priority"),
    ],
)
def test_what_is_doubtful_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_priorities(write(tmp_path, text, "p.csv"), LOADS)
