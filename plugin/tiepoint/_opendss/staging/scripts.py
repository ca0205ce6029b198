"""Copies a script and all that it includes, line for line, in the order in which the engine runs them."""

import os
import re
from pathlib import Path

from ..._records.errors import FeederError
from . import rules, scan
from .finder import Finder
from .journal import Change, Journal, Place
from .protection import ProtectionTranslator
from .settings import Settings, State
from .store import Store
from .syntax import Edit, Parameter, edited, parameters, quoted
from .vocabulary import COMMANDS, PROPERTIES

MAX_DEPTH = 50
MAX_INCLUDES = 10_000

_SEPARATOR = re.compile(r"[\\/]")
_PLAIN_SHAPE = re.compile(
    r"""\s*new\s+"?(loadshape\.[\w.-]+)"?
    (?:[\s,]+(?:npts|[ms]?interval|[pq]?mult|hour)\s*=\s*(?:[\d.]++|\([-+\d.,e\s]*+\)|\[[-+\d.,e\s]*+\]))*+\s*""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_PLAIN_SETTING = r"(?:switched|monitored)(?:obj|term)=[\w.-]+|(?:delay|normal|state)=[\w.]+"
_PLAIN_SWITCH_CONTROL = re.compile(
    rf"""\s*new\s+"?(swtcontrol\.[\w.-]+)"?(?:\s+(?:{_PLAIN_SETTING}|lock=[nf]\w*))*+\s*""", re.IGNORECASE | re.ASCII
)
_PLAIN_FUSE = re.compile(
    rf"""\s*new\s+"?(fuse\.[\w.-]+)"?(?:\s+(?:{_PLAIN_SETTING}|ratedcurrent=[1-9][\d.]*|fusecurve=(?!none)\w+))*+\s*""",
    re.IGNORECASE | re.ASCII,
)


class ScriptCopier:
    """Copies scripts into a store, and rewrites the lines that the engine must not run as they are."""

    def __init__(self, folder: Path, store: Store, journal: Journal, *, cut_short: bool = False) -> None:
        """Start in the master's `folder`. With `cut_short`, the copy solves only one step of a long time series."""
        self._cut_short = cut_short
        self._store = store
        self._journal = journal
        self._state = State(folder)
        self._finder = Finder(folder, journal)
        self.translator = ProtectionTranslator(journal)
        self._settings = Settings(self._state, self._finder, store, journal, self.translator)
        self._open: dict[str, Place | None] = {}  # real path of each script being read -> the line that includes it
        self._includes = 0

    def copy(self, path: Path, included_at: Place | None = None) -> str:
        """Copy a script and return the name of its copy."""
        identity = os.path.normcase(os.path.realpath(path))
        if included_at:
            self._check_include(path, identity, included_at)
        text = scan.without_block_comments(self._store.read_script(path, included_at))
        if not included_at and not scan.has_commands(text):
            raise FeederError(f"{path} is empty or holds only comments.")
        self._open[identity] = included_at
        self._state.folder = path.parent
        text = self._rewrite(text, path)
        del self._open[identity]
        return self._store.write(path, text, ".dss")

    def _check_include(self, path: Path, identity: str, place: Place) -> None:
        if identity in self._open:
            steps = [*self._open.values(), place][list(self._open).index(identity) + 1 :]
            chain = " -> ".join(f"{self._journal.label(step.path)}:{step.line}" for step in steps if step)
            raise FeederError(f"{place}: the includes form a cycle: {chain} -> {self._journal.label(path)}.")
        if len(self._open) > MAX_DEPTH:
            raise FeederError(f"{place}: includes are nested deeper than the limit of {MAX_DEPTH}.")
        self._includes += 1
        if self._includes > MAX_INCLUDES:
            raise FeederError(f"{place}: the feeder runs more than the limit of {MAX_INCLUDES} includes.")

    def _rewrite(self, text: bytes, path: Path) -> bytes:
        pieces = []
        starts = iter(scan.lines_of_interest(text))
        copied, unread, number = 0, 0, 1
        while unread < len(text):
            # Any line may continue an element of a watched class, so none is passed over while one is active.
            watching = self._state.active_class in PROPERTIES
            start = unread if watching else next((s for s in starts if s >= unread), len(text))
            end = text.find(b"\n", start) % (len(text) + 1)
            number += text.count(b"\n", copied, start)
            pieces += [text[copied:start], self._line(text[start:end].decode(), Place(path, number)).encode()]
            copied, unread = end, end + 1
        return b"".join([*pieces, text[copied:]])

    def _line(self, line: str, place: Place) -> str:
        """Return a line as the copy must have it, and copy any files that it names."""
        # A model may have thousands of plain shapes, switch controls and fuses, which need no change or parsing.
        if (
            plain := _PLAIN_SHAPE.fullmatch(line)
            or _PLAIN_SWITCH_CONTROL.fullmatch(line)
            or _PLAIN_FUSE.fullmatch(line)
        ):
            self._state.select(plain[1])
            return line
        given = parameters(line)
        if "@" in line:
            given = [p._replace(value=self._state.expand(p.value)) for p in given]
        if not given:
            return line
        if given[0].name and given[0].name.lower() != "command":
            return self._assignment(line, given, place)
        head, *rest = given
        command = COMMANDS.full(head.value)
        if command in rules.EDIT_COMMANDS and rest:
            return self._definition(line, rest, place, new=command == "new")
        if command in rules.CONTINUATIONS:
            return edited(line, self._settings.properties(line, rest, place))
        if command in ("set", "solve"):
            line = edited(line, self._settings.options(line, rest, place))
            return self._solve(line, place) if command == "solve" else line
        if command in ("redirect", "compile"):
            return self._include(command, line, rest, place)
        if command in rules.COORDINATE_COMMANDS:
            return self._coordinates(line, rest, place)
        if command in rules.IDENTIFIER_COMMANDS:  # the engine looks for their file in the working folder only
            self._journal.note(Change.IDENTIFIERS, place, head.value, repair=True)
            return f"! {line}"
        if command == "var":
            self._state.variables.update((p.name.lower(), p.value) for p in rest)
            return line
        return self._other(command, line, head, rest, place)

    def _solve(self, line: str, place: Place) -> str:
        if not (self._state.series and self._state.steps > rules.LONG_RUN_STEPS):
            return line
        self._journal.note(Change.LONG_RUN, place, f"{self._state.steps:,} steps")
        end = max(parameter.end for parameter in parameters(line) if parameter.value)
        return f"{line[:end]} number=1" if self._cut_short else line

    def _assignment(self, line: str, given: list[Parameter], place: Place) -> str:
        """Rewrite `Class.name.property=value`, where the class or both class and name may be left out."""
        first = given[0]
        target, dot, name = first.name.rpartition(".")
        self._state.select(target)
        given = [first._replace(name=name), *given[1:]]
        edits = list(self._settings.properties(line, given, place))
        if edits and edits[0].start == first.start:
            # The object must stay selected for the rest of the line and for any `~` after it.
            in_full = target if "." in target else f"{self._state.active_class}.{target}"
            lead = f"Edit {quoted(in_full)} " if dot else "~ "
            edits[0] = edits[0]._replace(text=lead + edits[0].text)
        return edited(line, edits)

    def _definition(self, line: str, given: list[Parameter], place: Place, *, new: bool) -> str:
        target, *rest = given
        self._state.select(target.value)
        self._state.unsized = new
        edits = list(self._settings.properties(line, rest, place))
        name = target.value.partition(".")[2]
        if self._state.active_class == "circuit" and ".." in _SEPARATOR.split(name):
            safe = re.sub(r"[\\/.]", "_", name)
            self._journal.note(Change.CIRCUIT_NAME, place, f"{name} as {safe}")
            edits.append(Edit(target.value_start, target.end, quoted(f"Circuit.{safe}")))
        return edited(line, edits)

    def _include(self, command: str, line: str, given: list[Parameter], place: Place) -> str:
        if not given or not given[0].value:
            raise FeederError(f"{place}: {command.title()} names no file.")
        folder = self._state.folder
        path = self._script_path(line, given, place)
        name = self.copy(path, place)
        self._state.folder = path.parent if command == "compile" else folder
        self._state.variables.update({"@lastfile": str(path), f"@last{command}file": str(path)})
        # Compile would also move the engine's output folder.
        return f"Redirect {name}"

    def _script_path(self, line: str, given: list[Parameter], place: Place) -> Path:
        written, folder = given[0].value, self._state.folder
        if path := self._finder.file(written, folder, place):
            return path
        if path := self._finder.file(f"{written}.dss", folder, place):
            # The engine adds the extension only if there is no other dot in the whole path.
            self._journal.repaired |= str(path).count(".") > 1
            return path
        unquoted = line[given[0].value_start : given[-1].end]
        if len(given) > 1 and (path := self._finder.file(unquoted, folder, place)):
            self._journal.note(Change.CASE, place, f"{unquoted} without quotes", repair=True)
            return path
        raise self._finder.missing(written, folder, place)

    def _coordinates(self, line: str, given: list[Parameter], place: Place) -> str:
        written = given[0].value if given else ""
        if not self._finder.file(written, self._state.folder, place):
            self._journal.note(Change.COORDINATES, place, written or "no name given", repair=True)
            return f"! {line}"
        name = self._settings.data_file(written, place)
        return edited(line, [Edit(given[0].value_start, given[0].end, name)])

    def _other(self, command: str, line: str, head: Parameter, rest: list[Parameter], place: Place) -> str:
        argument = rest[0].value if rest else ""
        if command == "cd":
            self._settings.change_folder(argument, place)
            return f"! {line}"
        if command in rules.PARALLEL_COMMANDS or command == "solveall":
            self._journal.note(Change.PARALLEL, place, head.value)
            return self._solve("Solve", place) if command == "solveall" else f"! {line}"
        if command == "estimate":  # allocates the loads, then exports a report
            self._journal.note(Change.COMMAND, place, "the report of Estimate")
            return "AllocateLoads"
        if command in rules.OUTPUT_COMMANDS:
            self._journal.note(Change.COMMAND, place, command.title(), repair=command == "doscmd")
            if command == "dump" and "." in argument and "*" not in argument:
                # Dump selects its object, which a following `~` then edits.
                self._state.select(argument)
                return f"Select {quoted(argument)}"
            return f"! {line}"
        if command in rules.SELECTING_COMMANDS:
            self._state.select(argument)
        return edited(line, self._settings.arguments(line, rest, place))
