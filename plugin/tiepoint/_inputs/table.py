"""Reads text and .xlsx tables as rows of text cells, and parses the numbers and times that people write in them."""

import csv
import io
import math
import re
import unicodedata
import warnings
from calendar import month_abbr
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from .._records.errors import InputError
from .._records.text import decode

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 250_000_000
MAX_ROWS = 600_000
MAX_CELLS = 10_000_000
HEADER_ROWS = 100
"""How far down a header is looked for."""
MAX_PROBLEMS = 20
"""How many problems one message lists."""

# Spreadsheet errors such as #N/A are bad data, which must not vanish as comments.
_COMMENT = re.compile(r"!|//|```|#(?!N/A|NV\b|NAME\?|[A-Z/0]+!)")
# A space before a clock time or a bracketed unit is inside a cell.
_SPACES = re.compile(r"\s+(?![\s(\[]|\d{1,2}:\d\d|[AaPp][Mm]\b)")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\x1a]")
GROUPED_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(
    r"(?:(?P<date>.*?\d.*?)(?:,?\s+|[t_]))??"
    r"(?P<hour>\d{1,4})(?=[:h]|\s*[ap]\.?m)"
    r"(?:[:h](?P<minute>[0-5]\d)?(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?)?"
    r"\s*(?:z|utc|gmt|[a-z]{1,3}t|h|uhr)?\s*(?:[-+\u2013]\s*\d\d?(?::?\d\d)?)?"
)
_BARE_FORMULA = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>)?</c>")
_DATED_END = re.compile(r"(?<=:\d\d) [-\u2013] \S{6,} \d\d?:.*")
_MONTH_NAMES = {
    "01": "ene gen janv jän",
    "02": "fev fév févr",
    "03": "mär märz mrz mars mrt",
    "04": "abr avr",
    "05": "mai mag mei maj",
    "06": "giu juin juni",
    "07": "lug juil juli",
    "08": "ago août",
    "09": "set sept",
    "10": "okt out ott",
    "12": "dez dic déc des",
}
"""The names of the months, as spreadsheets in other western languages shorten them."""
_MONTHS = {name: month_abbr[int(number)] for number, names in _MONTH_NAMES.items() for name in names.split()}
_PLAIN_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_DATE_DECORATION = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|[-/.,]")


class Row(NamedTuple):
    """A row that is not empty: its number in the file (from 1), and trimmed cells without trailing empty ones."""

    number: int
    cells: tuple[str, ...]

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.cell(0)))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """Every row of a file that is not empty, titles and comments included."""

    path: Path
    rows: list[Row]

    def number(self, text: str) -> float:
        """Return the value of a cell under this table's decimal mark; see `parse_number`."""
        return parse_number(text, self.decimal_mark)

    @cached_property
    def decimal_mark(self) -> str | None:
        """The one mark that the table's unambiguous numbers use, if there is one."""
        cells = islice((cell for row in self.rows for cell in row.cells), 50_000)
        plain = (re.fullmatch(r"-?\d*([.,])\d+", cell) for cell in cells if not GROUPED_OR_DECIMAL.fullmatch(cell))
        marks = {match[1] for match in plain if match}
        return marks.pop() if len(marks) == 1 else None

    def error(self, row: Row, cause: str) -> InputError:
        """Return an error that names the file and the row, for the caller to raise."""
        return self.errors([(row, cause)])

    def errors(self, problems: Sequence[tuple[Row, str]]) -> InputError:
        """Return one error for many problems, with a line for each."""
        ordered = sorted(problems, key=lambda problem: problem[0].number)
        lines = [f"{self.path}, row {row.number}: {cause}" for row, cause in ordered[:MAX_PROBLEMS]]
        if len(problems) > MAX_PROBLEMS:
            lines.append("There are more problems than these.")
        return InputError("\n".join(lines))


def read_table(path: Path, *, wanted: Callable[[str], bool] = bool, split_spaces: bool = True) -> Table:
    """Read delimited text or a workbook, whatever its extension.

    Of several sheets, the one with a `wanted` cell near its top is read. With `split_spaces`, text
    that has no other delimiter is split at spaces.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {'it is a folder' if path.is_dir() else error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB.")
    if data.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(path, data, wanted)
    else:
        rows = _collect(path, _text_rows(path, decode(data), split_spaces))
    if not rows:
        raise InputError(f"{path} is empty.")
    return Table(path, rows)


def text_table(name: str, text: str) -> Table:
    """Return the table of comma-separated text that is only in memory."""
    if not (rows := _collect(Path(name), _text_rows(Path(name), f"sep=,\n{text}", split_spaces=False))):
        raise InputError(f"{name} is empty.")
    return Table(Path(name), [Row(row.number - 1, row.cells) for row in rows])


def parse_number(text: str, decimal_mark: str | None = None) -> float:
    """Return the finite number in a cell, which may have either decimal mark, digit groups, a currency sign or %.

    A percentage is divided by 100. `decimal_mark` settles forms such as 1,250. Raises ValueError with a sentence for
    the user.
    """
    try:
        if decimal_mark == "," or "_" in text:
            raise ValueError
        value = float(text)
    except ValueError:
        value = _decorated_number(text, decimal_mark)
    if not math.isfinite(value):
        raise ValueError(f"{quoted(text)} is not a number." if text else "the cell is empty.")
    return value


def split_timestamp(text: str) -> tuple[str, float] | None:
    """Return a cell's date as written (maybe "") and its minutes since midnight, or None if it has no clock time.

    A time zone is dropped, as is the end of a range such as 00:00-01:00.
    """
    match = _CLOCK.fullmatch(_DATED_END.sub("", text.lower())) if len(text) < 80 else None
    if match is None:
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    return match["date"] or "", hour * 60 + int(match["minute"] or 0) + float(
        (match["second"] or "0").replace(",", ".")
    ) / 60


@lru_cache(maxsize=4096)
def parse_date(text: str, *, day_first: bool) -> int | None:
    """Return a date's ordinal, or None if the text is no date. `day_first` settles forms such as 01/02/2024."""
    words = " ".join(_MONTHS.get(word, word) for word in _DATE_DECORATION.sub(" ", text.lower()).split())
    order = "%d %m" if day_first else "%m %d"
    forms = ("%Y%m%d",) if re.fullmatch(r"\d{8}", words) else (*_PLAIN_DATES, f"{order} %Y", f"{order} %y")
    for form in forms:
        with suppress(ValueError):
            return datetime.strptime(words, form).toordinal()
    return None


def is_date(text: str) -> bool:
    """Return whether a cell is a date, with the day or the month first."""
    return 5 < len(text) < 80 and any(parse_date(text, day_first=first) for first in (True, False))


def quoted(text: str) -> str:
    """Return a cell in quotes for a message, cut short if it is long."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _decorated_number(text: str, decimal_mark: str | None) -> float:
    bare = "".join(c for c in text if unicodedata.category(c) != "Sc").strip()
    bare = re.sub(r"^\((.*)\)$", r"-\1", bare).replace("\u2212", "-").replace("\u2013", "-")
    divisor = 100 if bare.endswith("%") else 1
    bare = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", bare.removesuffix("%").strip())
    if GROUPED_OR_DECIMAL.fullmatch(bare):
        if decimal_mark is None and "," in bare:
            raise ValueError(f"the comma in {quoted(text)} may mark decimals or thousands. Use a decimal point.")
        if (decimal_mark or ".") not in bare:
            bare = re.sub("[.,]", "", bare)
    elif grouped := re.fullmatch(r"[-+]?\d{1,3}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)", bare):
        bare = bare.replace(grouped[1], "")
    try:
        return math.nan if "_" in bare else float(bare.replace(",", ".")) / divisor
    except ValueError:
        return math.nan


def _collect(path: Path, records: Iterable[tuple[int, Sequence[str]]]) -> list[Row]:
    rows = []
    count = 0
    for number, record in records:
        cells = [trimmed(cell) for cell in record]
        count += len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if count > MAX_CELLS or (cells and number > MAX_ROWS):
            raise InputError(f"{path}, row {number}: past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells.")
        if cells:
            rows.append(Row(number, tuple(cells)))
    return rows


def trimmed(cell: str) -> str:
    """Return a cell without padding, quotes and invisible characters."""
    if not cell.isascii():
        # Folds no-break spaces, full-width digits and the superscript of W/m2.
        cell = unicodedata.normalize("NFKC", _INVISIBLE.sub("", cell))
    return cell.strip().removeprefix('="').strip("\"'\u201c\u201d\u2018\u2019\x1a \t")


def _text_rows(path: Path, text: str, split_spaces: bool) -> Iterator[tuple[int, Sequence[str]]]:
    if "\0" in text:
        raise InputError(f"{path} is neither text nor an .xlsx workbook. Save it as CSV or .xlsx.")
    if max(text.count("\n"), text.count("\r")) > 2 * MAX_ROWS:
        raise InputError(f"{path} is past the limit of {MAX_ROWS:,} rows.")
    lines = re.split(r"\r*\n|\r", text)
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines)
    if delimiter is None:
        for number, line in enumerate(lines, 1):
            yield number, _SPACES.split(line.strip()) if split_spaces else [line]
        return
    start = 0
    while start < len(lines):
        rest = (lines[index] + "\n" for index in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        done = start
        with suppress(csv.Error):
            for cells in reader:
                yield done + 1, cells
                done = start + reader.line_num
            return
        # A stray quote must not swallow the rows below it.
        try:
            yield done + 1, next(csv.reader([lines[done]], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, row {done + 1}: {error}.") from None
        start = done + 1


def _delimiter(lines: list[str]) -> str | None:
    """Return the delimiter of most lines, or None. The comma is tried last, as it may be a decimal mark."""
    content = (line.strip(" ") for line in lines if line.strip() and not _COMMENT.match(line.lstrip()))
    sample = [re.sub(r'"[^"]*"', "x", line) for line in islice(content, 2 * HEADER_ROWS)]
    counts = {mark: sum(mark in line for line in sample) for mark in "\t;|,"}
    counts["\t"] = sum("\t" in line.strip() and not re.search(r"[,;]\t|\t[,;]", line) for line in sample)
    delimiter = next((mark for mark, count in counts.items() if count and 2 * count >= len(sample)), None)
    if delimiter == ",":
        numeric = [not re.search("[a-zA-Z]", line) for line in sample]
        first = numeric.index(True) if any(numeric) else 0
        if first and not any("," in line for line in sample[:first]) and re.search("[a-zA-Z]", sample[first - 1]):
            return None  # Numbers under a header that has no comma: the commas are decimal marks.
    return delimiter


def _workbook_rows(path: Path, data: bytes, wanted: Callable[[str], bool]) -> list[Row]:
    # Imported here to keep them out of the start-up time of runs that read plain text.
    from zipfile import ZipFile

    from openpyxl import load_workbook

    try:
        with ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB.")
            sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            lacks_values = any(_BARE_FORMULA.search(archive.read(name)) for name in sheets)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, not values.
            with closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
                sheet = _choose_sheet(path, book.worksheets, wanted)
                if lacks_values:
                    with closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas:
                        _refuse_bare_formulas(path, sheet, formulas[sheet.title])
                return _collect(path, _sheet_rows(sheet))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything from the zip and XML readers.
        raise InputError(f"{path} is not a readable .xlsx workbook ({error}). Save it as CSV or .xlsx.") from None


def _refuse_bare_formulas(path: Path, values: Any, formulas: Any) -> None:
    """Raise InputError if a formula of a sheet has no stored value, as when a program has written the workbook."""
    for stored, written in zip(values.iter_rows(), formulas.iter_rows(), strict=False):
        for value, cell in zip(stored, written, strict=False):
            if cell.data_type == "f" and value.value is None and value.data_type != "str":
                raise InputError(
                    f"{path}, cell {cell.coordinate}: its formula has no stored value, and tiepoint does not calculate "
                    "formulas. Open the workbook in a spreadsheet program, and save it again."
                )


def _choose_sheet(path: Path, sheets: list[Any], wanted: Callable[[str], bool]) -> Any:
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tops = [(sheet, _collect(path, islice(_sheet_rows(sheet), HEADER_ROWS))) for sheet in visible]
    fitting = [sheet for sheet, rows in tops if any(wanted(cell) for row in rows for cell in row.cells)]
    if len(fitting) > 1:
        names = ", ".join(quoted(sheet.title) for sheet in fitting)
        raise InputError(f"{path}: the sheets {names} could each be meant. Hide or delete all but one.")
    return (fitting or [sheet for sheet, rows in tops if rows] or visible)[0]


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, Sequence[str]]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the sheet short.
    for number, cells in enumerate(sheet.iter_rows(), 1):
        yield number, [_cell_text(cell) for cell in cells]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.year == 1900:
        value -= datetime(1899, 12, 31)  # openpyxl gives a time of 24:00 or later as a date in 1900
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, int | float) and "%" in cell.number_format:
        is_only_shown = "%" not in re.sub(r'"[^"]*"|[\\_*].|\[.*?\]', "", cell.number_format)  # as in 0"%"
        return f"{value if is_only_shown else value * 100:.13g}%"
    if isinstance(value, float):
        # The padding keeps a stored 1.125 from being read as grouped thousands beside text such as 0,5.
        return f"{value:.15g}" + ("0" if GROUPED_OR_DECIMAL.fullmatch(f"{value:.15g}") else "")
    return "" if value is None else str(value)
