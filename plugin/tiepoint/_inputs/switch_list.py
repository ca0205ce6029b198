"""Reads the files that list the lines which may be switched."""

import re
from collections.abc import Callable, Collection, Iterator
from difflib import get_close_matches
from pathlib import Path

from .._records.errors import InputError, suggestion
from .table import MAX_PROBLEMS, Row, Table, quoted, read_table

_PREFIX = re.compile(r"^line[.\s]\s*", re.IGNORECASE)
_PREFIXED = re.compile(r"\bline\.\w", re.IGNORECASE)
_INLINE_COMMENT = re.compile(r"(^|\s)(#(?!N/A|[A-Z/0]+[!?])|!|//).*", re.DOTALL)
_NAME_HEADING = re.compile(r"(line|switch|element|branch|device|tie)(e?s)?[\s_]*(names?|id)?|names?", re.IGNORECASE)
_BUS_HEADING = re.compile(r"from|to\b|bus|node", re.IGNORECASE)
Finder = Callable[[str], list[str]]


def read_switch_list(path: Path, lines: Collection[str], also: Finder = lambda _: []) -> list[str]:
    """Return the lines that a file lists, once each and in its order, spelled as in `lines` (such as "Line.b7").

    `also` finds what a word means that is no line's name as it stands, such as a pattern. Raises one InputError for all
    unknown names, with their rows and suggestions.
    """
    names = _Names(lines, also)
    table = read_table(path, wanted=names.opens, split_spaces=False)
    header, rows = _split_header([row for row in map(_uncommented, table.rows) if row.cells], names)
    found: dict[str, None] = {}
    problems: list[tuple[Row, str]] = []
    for row, word in _entries(table, header, rows, names):
        if meant := names.find(word):
            found |= dict.fromkeys(meant)
        elif len(problems) <= MAX_PROBLEMS:
            hint = " If the row is a title, start it with #." if row is rows[0] and not header else ""
            problems.append((row, f"the feeder has no line {quoted(word)}.{names.suggest(word)}{hint}"))
    if problems:
        raise table.errors(problems)
    if not found:
        raise InputError(f"{path} names no lines. List one a row, such as {next(iter(lines), 'Line.sw1')}.")
    return list(found)


def match_switches(given: Collection[str], lines: Collection[str], also: Finder = lambda _: []) -> list[str]:
    """Return the given lines, spelled as in `lines`. Raises one InputError for all unknown names."""
    names = _Names(lines, also)
    if unknown := [word for word in given if not names.find(word)][:MAX_PROBLEMS]:
        raise InputError("\n".join(f"switches: the feeder has no line {quoted(w)}.{names.suggest(w)}" for w in unknown))
    return [line for word in given for line in names.find(word)]


class _Names:
    """Looks up the feeder's lines by name, and recognises words that resemble their names."""

    def __init__(self, lines: Collection[str], also: Finder) -> None:
        self._also = also
        self._lines = {_bare(line): line for line in lines}
        self._patterns = {_pattern(name) for name in self._lines}
        self._resembles: dict[str, bool] = {}

    def find(self, word: str) -> list[str]:
        """Return the lines that a word means."""
        line = self._lines.get(_bare(word)) or self._lines.get(word.lower())
        return [line] if line else self._also(word) if re.search(r"\w", word) else []

    def opens(self, cell: str) -> bool:
        """Return whether a cell is a line's name or begins with one."""
        return any(map(self.find, [cell, *_words(cell)[:1]]))

    def resembles(self, word: str) -> bool:
        """Return whether a word is a line's name, or close to one apart from its numbers."""
        pattern = _pattern(word.lower())
        if pattern not in self._resembles:
            self._resembles[pattern] = bool(get_close_matches(pattern, self._patterns, n=1, cutoff=0.75))
        return self._resembles[pattern] or word.lower().startswith("line.")

    def suggest(self, word: str) -> str:
        # Compared without the prefix, which would make every name look close.
        close = get_close_matches(_bare(word), self._lines, n=3)
        return suggestion(f"line.{_bare(word)}", [self._lines[name] for name in close])


def _bare(name: str) -> str:
    return _PREFIX.sub("", name).lower()


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _words(cell: str) -> list[str]:
    """Return a cell's words, without bullets, brackets and quotes."""
    return [word for word in re.split(r"""[\s,;|"'\[\]()]+""", cell) if word.strip("-*\u2022")]


def _uncommented(row: Row) -> Row:
    cells = []
    for cell in row.cells:
        cells.append(_INLINE_COMMENT.sub("", cell).strip())
        if cells[-1] != cell:
            break
    return Row(row.number, tuple(cells) if any(cells) else ())


def _split_header(rows: list[Row], names: _Names) -> tuple[Row | None, list[Row]]:
    """Return the header, if there is one, and the rows of the list. A possibly misspelt line is never a title."""
    first = next((index for index, row in enumerate(rows) if any(map(names.opens, row.cells))), len(rows))
    holding = _holding(rows, names)
    for index in reversed(range(first)):
        row = rows[index]
        # In "b77,tie" the word is a note beside a misspelt name: a heading stands above the names.
        if (titled := _titled(row)) and (len(row.cells) == 1 or not holding or titled & holding):
            doubtful = [above for above in rows[:index] if any(map(_PREFIXED.search, above.cells))]
            return row, doubtful + rows[index + 1 :]
    return None, [row for row in rows[:first] if not _is_title(row, names)] + rows[first:]


def _titled(row: Row) -> set[int]:
    """Return the columns whose heading says that they hold names."""
    return {index for index, heading in enumerate(row.cells) if _NAME_HEADING.fullmatch(heading)}


def _holding(rows: list[Row], names: _Names) -> set[int]:
    """Return the columns in which some line is named."""
    return {index for row in rows for index, cell in enumerate(row.cells) if names.opens(cell)}


def _is_title(row: Row, names: _Names) -> bool:
    words = [word for cell in row.cells for word in _words(cell)]
    if not words:
        return True
    if words[0].startswith("#"):  # A spreadsheet error such as #N/A, where a name should be.
        return False
    numbered = bool(re.search(r"\d", words[0]))
    if len(words) == 1:
        return not (numbered or names.suggest(words[0]) or names.resembles(words[0]))
    if numbered and re.search("[a-zA-Z]", words[0]):
        return False
    # In a title, a number is a year or a feeder's, and "Switches" is a word even beside a line named switch1.
    plain = [word for word in words if not word.isdigit() and not _NAME_HEADING.fullmatch(word)]
    return not all(map(str.isdigit, words)) and not any(map(names.resembles, plain))


def _entries(table: Table, header: Row | None, rows: list[Row], names: _Names) -> Iterator[tuple[Row, str]]:
    """Yield every word that ought to be a line's name, with its row."""
    holding = _holding(rows, names)
    listed, ignored = holding or {0}, set()
    if header and len(header.cells) > 1:
        titled = _titled(header)
        listed = titled & holding or holding or titled
        ignored = set(range(len(header.cells))) - listed
        for index in ignored & holding:
            cells = [row.cell(index) for row in rows]
            if not _BUS_HEADING.search(header.cells[index]) and all(names.find(c) and not c.isdigit() for c in cells):
                raise table.error(header, f"column {quoted(header.cells[index])} holds lines too. Keep one list.")
    for row in rows:
        # A row with nothing in the columns of names has its name elsewhere, or has lost it.
        shifted = not any(map(row.cell, listed))
        for index, cell in enumerate(row.cells):
            if not cell or (index in ignored and not shifted):
                continue
            words = [cell] if names.find(cell) else _words(cell)
            if index in listed or shifted or (len(rows) == 1 and len(words) == 1):
                # Words after a name are a note, unless one of them could be another name.
                more = any(map(names.resembles, words[1:])) or all(re.search(r"\d", word) for word in words[1:])
                yield from ((row, word) for word in (words if more else words[:1]))
            elif len(words) == 1 and names.resembles(cell):
                yield row, cell
