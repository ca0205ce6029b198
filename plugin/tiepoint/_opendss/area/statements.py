"""Reads a staged master as one list of statements, each about one object that the master itself defines.

Includes are followed, wildcards are spelled out, and a control that takes "all" units is given the master's own.
Commands for the whole circuit are left out, and only their names are noted.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..._records.errors import FeederError
from ..staging.syntax import Parameter, parameters, quoted
from ..staging.vocabulary import COMMANDS, OPTIONS
from .schema import Schema

NEW, EDIT, MORE = "New", "Edit", "~"

_PLAIN_DEFINITION = re.compile(r'[ \t]*new[ \t]+(?:object=)?("?)(\w+)\.([^\s,="!/@]+)\1(?:[ \t]*,|[ \t]|$)', re.I)
_VARIABLE = re.compile(r"@\w++(?![ \t]*=)")
_FLEETS = {
    "invcontrol": ("derlist", ("pvsystem", "storage")),
    "expcontrol": ("pvsystemlist", ("pvsystem",)),
    "storagecontroller": ("elementlist", ("storage",)),
    "gendispatcher": ("genlist", ("generator",)),
    "upfccontrol": ("upfclist", ("upfc",)),
}
"""The controls that take every unit of some classes unless they are given a list, and the property of that list."""


class Statement(NamedTuple):
    """A command, the object that it is about, and the rest of its line. A setting has no object."""

    verb: str
    kind: str
    name: str
    rest: str


class Script:
    """The statements of one master, in order. `objects` holds them by class and name, both in lower case."""

    def __init__(self, master: Path, schema: Schema) -> None:
        self.folder, self.schema = master.parent, schema
        self._variables: dict[str, str] = {}
        self._clear()
        self._include(master.name)
        self._name_fleets()

    def _clear(self) -> None:
        self.statements = [Statement("var", "", "", f"{name}={quoted(text)}") for name, text in self._variables.items()]
        self.objects: dict[str, dict[str, list[Statement]]] = defaultdict(dict)
        self.circuit_commands: set[str] = set()
        """The commands and options of `Set` that were left out, by their full names."""
        self._active, self._last_class = ("", ""), ""
        self._units_before: dict[tuple[str, str], list[int]] = {}

    def _include(self, name: str) -> None:
        self.read((self.folder / name).read_text(encoding="utf-8").split("\n"))

    def read(self, lines: Iterable[str]) -> None:
        """Append the statements of these lines."""
        for line in lines:
            if "@" in line:
                line = _VARIABLE.sub(self._expanded, line)
            if (plain := _PLAIN_DEFINITION.match(line)) and (kind := plain[2].lower()) != "circuit":
                self._last_class = kind
                self._add(NEW, kind, plain[3].lower(), line[plain.end() :])
            elif line.startswith("~ "):
                self._add(MORE, *self._active, line[2:])
            elif given := parameters(line):
                self._command(line, given)

    def _expanded(self, variable: re.Match[str]) -> str:
        """Return a variable's value if it could be a name. The engine expands the others."""
        value = self._variables.get(variable[0].lower(), "")
        return value if re.fullmatch(r"[^\s,=]+", value) else variable[0]

    def _command(self, line: str, given: list[Parameter]) -> None:
        head, *rest = given
        if head.name and head.name.lower() != "command":  # Class.name.property=value
            target, _, name = head.name.rpartition(".")
            text = f"{name}={line[head.value_start :]}"
            self._add(EDIT, *(self._target(target) if target else self._active), text)
            return
        command, after = COMMANDS.full(head.value), [*(line[p.start :] for p in rest[:2]), "", ""]
        if command in ("more", "m", "~"):
            self._add(MORE, *self._active, after[0])
        elif command in ("new", "edit", "batchedit", "enable", "disable", "open", "close", "select", "?") and rest:
            self._object_command(command, rest[0].value, after[1])
        elif command == "redirect":
            self._include(rest[0].value)
        elif command in ("clear", "clearall"):
            self._clear()
        elif command == "var":
            self._variables.update((p.name.lower(), p.value) for p in rest if p.name)
            self.statements.append(Statement("var", "", "", after[0]))
        else:
            self.circuit_commands.add(command)
            if command in ("set", "solve"):
                self._options(rest)

    def _object_command(self, command: str, target: str, rest: str) -> None:
        if command == "batchedit":
            kind, _, pattern = target.partition(".")
            self._last_class = kind = kind.lower()
            for name in self._matching(kind, pattern):
                self._add(EDIT, kind, name, rest)
            return
        kind, name = self._target(target.rpartition(".")[0] if command == "?" else target)
        if kind == "circuit" and command == "new":
            self._last_class = "vsource"
            self._add(NEW, "vsource", "source", f"bus1=sourcebus {rest}")
        elif command in ("enable", "disable"):
            for each in list(self.objects[kind]) if name == "*" else [name]:
                self._add(EDIT, kind, each, f"enabled={'yes' if command == 'enable' else 'no'}")
        elif command in ("select", "?"):
            self._active = kind, name
        else:
            self._add(command.title(), kind, name, rest)

    def _matching(self, kind: str, pattern: str) -> list[str]:
        try:
            regex = re.compile(pattern, re.IGNORECASE)
        except re.error as error:
            raise FeederError(f"the pattern of BatchEdit {kind}.{pattern} cannot be read: {error}.") from None
        built_in = self.schema[kind].built_in if kind in self.schema else ()
        return list(filter(regex.search, dict.fromkeys([*built_in, *self.objects[kind]])))

    def _options(self, given: list[Parameter]) -> None:
        name = ""
        for parameter in given:
            name = OPTIONS.full(parameter.name) if parameter.name else OPTIONS.after(name)
            if name == "earthmodel":  # each line takes the earth model that holds when it is defined
                self.statements.append(Statement("Set", "", "", f"earthmodel={parameter.value}"))
            elif name in ("object", "element"):
                self._active = self._target(parameter.value)
            elif name in ("class", "type"):
                self._last_class = parameter.value.lower()
            else:
                self.circuit_commands.add(name)

    def _target(self, written: str) -> tuple[str, str]:
        """Return the class and name of `Class.name`. A bare name is in the class that was named last."""
        kind, dot, name = written.lower().partition(".")
        if dot:
            self._last_class = kind
        return self._last_class, name if dot else kind

    def _add(self, verb: str, kind: str, name: str, rest: str) -> None:
        self._active, own = (kind, name), self.objects[kind]
        if name not in own:
            if kind in self.schema and name in self.schema[kind].built_in:
                # The engine's own definition serves all masters, so one that changes it gets a copy.
                own[name] = [Statement(NEW, kind, name, "")]
                self.statements.insert(0, own[name][0])  # an element may have named it already
                verb = EDIT
            elif verb != NEW:  # editing an undefined object does nothing, but in an area it might hit another master's
                return
            else:
                own[name] = []
                if kind in _FLEETS:
                    self._units_before[kind, name] = [len(self.objects[unit]) for unit in _FLEETS[kind][1]]
        own[name].append(statement := Statement(verb, kind, name, rest))
        self.statements.append(statement)

    def named_values(self, statement: Statement) -> Iterator[tuple[str, Parameter]]:
        """Yield each value of a definition or an edit, with the full name of its property."""
        names, name = self.schema[statement.kind].properties, ""
        for parameter in parameters(statement.rest) if statement.verb in (NEW, EDIT, MORE) else ():
            if not parameter.value:  # the engine reads no further
                return
            name = names.full(parameter.name) if parameter.name else names.after(name)
            yield name, parameter

    def _name_fleets(self) -> None:
        """Give each DER control an explicit list of units, so that it cannot take those of another master.

        The list goes on the control's first line, since the engine takes every unit at the end of that line. In a
        master alone, a control takes the units that are defined before it or, if there are none, all that come later.
        """
        changed: dict[int, Statement] = {}
        postponed: dict[tuple[str, str], list[Statement]] = {}
        for (kind, name), counts in self._units_before.items():
            own, (key, kinds) = self.objects[kind][name], _FLEETS[kind]
            lists = [
                (statement, statement.rest[value.start : value.end])
                for statement in own
                for found, value in self.named_values(statement)
                if found in (key, "derlist", "pvsystemlist") and statement.verb != EDIT
            ]
            if lists and lists[0][0] is own[0]:
                continue
            units = [] if lists else list(self._units(kinds, counts if any(counts) else None, full=key == "derlist"))
            end = max((value.end for _, value in self.named_values(own[0])), default=0)
            fleet = lists[0][1] if lists else f"{key}={written_list(units)}"
            changed[id(own[0])] = first = own[0]._replace(rest=f"{own[0].rest[:end]} {fleet}")
            if not lists and not any(counts):
                postponed[kind, name] = [first, *own[1:]] if units else []
                if not units:
                    del self.objects[kind][name]
        if changed:
            kept = (changed.get(id(s), s) for s in self.statements if (s.kind, s.name) not in postponed)
            self.statements = [*kept, *(s for statements in postponed.values() for s in statements)]

    def _units(self, kinds: tuple[str, ...], counts: list[int] | None, *, full: bool) -> Iterator[str]:
        for k, kind in enumerate(kinds):
            names = list(self.objects[kind])[: counts[k] if counts else None]
            yield from (f"{kind}.{name}" if full else name for name in names)


def written_list(names: Iterable[str]) -> str:
    """Return the names as the value of a property that takes a list."""
    text = " ".join(quoted(name) if re.search(r"""[\s,=!]|^[\[({"']|//""", name) else name for name in names)
    return quoted(text) if "]" in text else f"[{text}]"
