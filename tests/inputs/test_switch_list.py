"""Switch lists as people write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from tiepoint._inputs.switch_list import read_switch_list
from tiepoint._records.errors import InputError

LINES = [f"Line.b{n}" for n in range(1, 38)] + ["Line.North_Tie", "Line.switch1"]
LISTED = ["Line.b7", "Line.b9", "Line.b14"]


@pytest.fixture
def read(tmp_path):
    def from_text(text, lines=LINES, encoding="utf-8"):
        path = tmp_path / "switches.txt"
        path.write_bytes(text.encode(encoding))
        return read_switch_list(path, lines)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "Line.b7\nLine.b9\nLine.b14\n",
        " B7 \r\n\r\nLINE.B9\r\nline b14",
        "b7, b9, b14",
        "b7;b9\nb14",
        "b7 b9\tb14",
        '["Line.b7", "Line.b9", "Line.b14"]',
        "- b7\n- b9\n- b14",
        "b7\nb9\nb7\nb14",
        "# b1\nb7 ! not b2\n// b3, b4\nb9 # b5\nb14",
        "Switches\nb7,b9,b14",
        "Remote switches of feeder 12\nb7\nb9\nb14",
        "Feeder 12, as of 2024\n\nname,from,to\nb7,7,8\nb9,9,10\nb14,14,15",
        "no;Switch name;replaces\n1;b7;b1\n2;b9;\n3;b14;none",
        "b7,7,8,north side\nb9,9,10\nb14,14,15,new",
        "b7 by the school\nb9\nb14 (motorised)",
        'b7,"12 inch pole\nb9,old\nb14,new',
    ],
)
def test_spellings_give_the_same_list(read, text):
    assert read(text) == LISTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    assert read("seção\nb7", ["Line.b7", "Line.SEÇÃO"], encoding) == ["Line.SEÇÃO", "Line.b7"]


def test_numeric_names_come_from_the_headed_column(read):
    assert read("line,from,to\n7,7,8\n9,9,10", [f"Line.{n}" for n in range(1, 12)]) == ["Line.7", "Line.9"]


def test_workbook_with_a_cover_sheet(tmp_path):
    book = Workbook()
    book.active.append(["Prepared for planning"])
    sheet = book.create_sheet()
    for row in (["Remote switches"], [], ["Line", "Rating"], ["B7", 400], ["b9", 400], ["Line.b14", 630]):
        sheet.append(row)
    book.save(tmp_path / "list.xlsx")
    assert read_switch_list(tmp_path / "list.xlsx", LINES) == LISTED


@pytest.mark.parametrize(
    "first",
    ["b77", "bb7", "Line.nothing", "NorthTie", "xyz9", "b77,tie", "b77 by the school", "b77 b88", "#N/A", "Load.b7"],
)
def test_misspelt_first_row_is_not_taken_for_a_title(read, first):
    with pytest.raises(InputError, match="row 1: the feeder has no line"):
        read(f"{first}\nb9,tie\nb14,tie")


@pytest.mark.parametrize(
    "text", ["b7,b9,b144", "b7 b144", "b7\nb9,b144", "b7,9,14", "b7 9 14", "name,note\n,lost\nb7,x"]
)
def test_later_names_are_not_taken_for_notes(read, text):
    with pytest.raises(InputError, match="has no line"):
        read(text)


def test_all_problems_come_with_rows_and_suggestions(read):
    with pytest.raises(
        InputError, match=r"(?s)switches.txt, row 2: .*mean Line.North_Tie\?.*row 4: .*'b144'.*Line.b14"
    ):
        read("b7\nnorth_tei\n\nb144")


@pytest.mark.parametrize(
    ("text", "cause"), [("", "is empty"), ("name\n# b7", "names no lines"), ("switch,other\nb7,b9", "holds lines too")]
)
def test_no_list_or_two(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@given(st.lists(st.sampled_from(LINES), min_size=1, unique=True), st.sampled_from(["\n", "\r\n", ",", "; ", "\t", " "]))
def test_any_list_round_trips(tmp_path_factory, lines, separator):
    path = tmp_path_factory.mktemp("list") / "switches.txt"
    path.write_bytes(separator.join(line.removeprefix("Line.").upper() for line in lines).encode())
    assert read_switch_list(path, LINES) == lines
