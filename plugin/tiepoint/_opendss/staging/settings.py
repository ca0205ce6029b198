"""Rewrites the `name=value` part of a command: an element's properties, or the options of Set and Solve."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..._records.errors import FeederError
from . import protection, rules
from .finder import Finder, is_absolute, joined
from .journal import Change, Journal, Place
from .store import Store
from .syntax import Edit, Parameter, edited, is_yes, parameters, quoted, removal
from .vocabulary import OPTIONS, PROPERTIES, Names

_STARTS_WITH_NAME = re.compile(r"[ \t]*([A-Za-z]+)[ \t]*=")
_NO_NAMES = Names("")

# Gives the text that replaces a parameter: empty to remove it, None to keep it.
_Rule = Callable[[str, Parameter, Place], str | None]


@dataclass
class State:
    """What the engine carries from one line to the next."""

    folder: Path
    active_class: str = ""  # the class of the object that `~` edits
    active_name: str = ""
    default_class: str = ""  # the class of a name that is given without one
    mapped_shape: bool = False  # whether the object that `~` edits is memory-mapped
    actual_shape: bool = False  # whether that shape is in kW; if mapped, the engine takes its peak for 1 kW
    unsized: bool = False  # whether that object is new, and has no `npts` yet
    series: bool = False  # whether the mode makes a Solve take many steps
    steps: int = 100  # how many steps such a Solve takes
    variables: dict[str, str] = field(default_factory=dict)

    def select(self, name: str) -> None:
        """Make `Class.name` the active object. A bare name is in the class that was named last."""
        if "." in name:
            self.default_class = name.partition(".")[0].lower()
        if name:
            self.active_class, self.active_name = self.default_class, name.split(".", 1)[-1].lower()
            self.mapped_shape = self.actual_shape = self.unsized = False

    def follow(self, option: str, value: str) -> None:
        """Track the options that decide how many steps a Solve takes."""
        if option == "mode":
            mode = next((full for full in rules.MODE_STEPS if full.startswith(value.lower()[:2])), "")
            self.series, self.steps = bool(mode), rules.MODE_STEPS.get(mode) or self.steps
        elif option == "number" and re.fullmatch(r"\d{1,9}(\.\d*)?", value):
            self.steps = int(float(value))

    def expand(self, value: str) -> str:
        """Return the value with a leading `@name` replaced. The name runs to a caret or else to the first dot."""
        if not value.startswith("@"):
            return value
        name = value.partition("^" if "^" in value else ".")[0]
        return self.variables.get(name.lower(), name) + value[len(name) :]


@dataclass
class Settings:
    """Gives the edits that one command needs, and copies the data files that it reads."""

    state: State
    finder: Finder
    store: Store
    journal: Journal
    translator: protection.ProtectionTranslator

    def properties(self, line: str, given: list[Parameter], place: Place) -> Iterator[Edit]:
        names = PROPERTIES.get(self.state.active_class, _NO_NAMES)
        return _edits(line, given, place, names, self._property)

    def options(self, line: str, given: list[Parameter], place: Place) -> Iterator[Edit]:
        return _edits(line, given, place, OPTIONS, self._option)

    def arguments(self, line: str, given: list[Parameter], place: Place) -> Iterator[Edit]:
        """Return the edits for any other command, whose arrays may still come from files."""
        return _edits(line, given, place, _NO_NAMES, self._array)

    def data_file(self, written: str, place: Place, *, binary: bool = False) -> str:
        """Copy a data file and return the name of the copy."""
        path = self.finder.file(written, self.state.folder, place)
        if not path:
            raise self.finder.missing(written, self.state.folder, place)
        name = self.store.copy_data(path, place, binary=binary)
        if self.state.mapped_shape and not binary and not self.store.can_be_mapped(name):
            self.journal.note(
                Change.MAPPING,
                place,
                f"{written}, whose uneven lines or signs OpenDSS misreads when mapped",
                repair=True,
            )
        return name

    def change_folder(self, written: str, place: Place) -> None:
        """Track `cd` or `Set DataPath`, to find later files. The copy drops both, since its files are in one folder."""
        if folder := self.finder.folder(written, self.state.folder, place):
            self.state.folder = folder
        elif is_absolute(written):
            self.journal.note(Change.FOLDER, place, written, repair=True)
        else:  # the engine would create it
            self.state.folder = joined(self.state.folder, written)

    def _property(self, name: str, given: Parameter, place: Place) -> str | None:
        kind, value = self.state.active_class, given.value
        translated = self.translator.rewrite(kind, self.state.active_name, name, given, place)
        if translated is not None:
            return translated
        if name in rules.TEXT_FILE_PROPERTIES or name in rules.BINARY_FILE_PROPERTIES:
            return f"{name}={self.data_file(value, place, binary=name in rules.BINARY_FILE_PROPERTIES)}"
        if new_name := rules.RENAMED_PROPERTIES.get((kind, name)):
            self.journal.note(Change.RENAMED, place, f"{given.name or name} as {new_name}", repair=True)
            return f"{new_name}={quoted(value)}"
        if (kind, name) in rules.RETIRED_PROPERTIES:
            self.journal.note(Change.RETIRED, place, given.name, repair=True)
            return ""
        self.state.unsized &= name not in ("npts", "like")
        if self.state.unsized and kind == "xycurve" and name in ("points", "xarray", "yarray"):
            raise FeederError(f"{place}: an XYcurve needs npts before {given.name or name}, or OpenDSS crashes.")
        if name == "memorymapping" and is_yes(value):  # the engine cannot hand the values of such a shape over
            self.state.mapped_shape = True
            self.journal.note(Change.MAPPING, place, f"{given.name or name}={value}")
        if name == "useactual" and is_yes(value):
            self.state.actual_shape = True
        if name in ("memorymapping", "useactual") and self.state.mapped_shape and self.state.actual_shape:
            self.journal.note(Change.MAPPING, place, "in kW, whose peak becomes the kW of their loads", repair=True)
        if name == "memorymapping":
            return ""
        writes = name == "action" and value[0].lower() in rules.WRITING_ACTIONS.get(kind, "")
        if writes or (name == "debugtrace" and is_yes(value)):
            self.journal.note(Change.SETTING, place, f"{name}={value}")
            return ""
        if name == "usermodel" and value.lower() != "none":
            raise FeederError(
                f'{place}: UserModel="{value}" would run a program library, and the results would differ without it. '
                "Remove the property and choose a built-in model."
            )
        if name in rules.DYNAMICS_LIBRARIES and value.lower() != "none":
            self.journal.note(Change.LIBRARY, place, value, repair=True)
            return ""
        return None if name in rules.LIBRARY_INPUTS else self._array(name, given, place)

    def _option(self, name: str, given: Parameter, place: Place) -> str | None:
        if name == "datapath":
            self.change_folder(given.value, place)
            self.journal.note(Change.SETTING, place, given.name or name)
            return ""
        if name in rules.OUTPUT_OPTIONS or (name in rules.OUTPUT_SWITCHES and is_yes(given.value)):
            self.journal.note(Change.SETTING, place, given.name or name)
            return ""
        if name in rules.PARALLEL_OPTIONS:
            self.journal.note(Change.PARALLEL, place, given.name or name)
            return ""
        self.state.follow(name, given.value)
        if name in ("object", "element"):
            self.state.select(given.value)
        elif name in ("class", "type"):
            self.state.default_class = given.value.lower()
        return self._array(name, given, place)

    def _array(self, _name: str, given: Parameter, place: Place) -> str | None:
        """Point an array such as `(file=day.csv col=2)` at the copy of its file."""
        match = _STARTS_WITH_NAME.match(given.value)
        if not match:
            return None
        key = match[1].lower()
        binary_key = next((full for full in rules.BINARY_FILE_PROPERTIES if full.startswith(key)), None)
        if key != "file" and not binary_key:
            return None
        source = parameters(given.value)[0]
        copy = self.data_file(self.state.expand(source.value), place, binary=bool(binary_key))
        array = quoted(edited(given.value, [Edit(source.start, source.end, f"{binary_key or key}={copy}")]))
        return f"{given.name}={array}" if given.name else array


def _edits(line: str, given: list[Parameter], place: Place, names: Names, rule: _Rule) -> Iterator[Edit]:
    """Yield an edit for each parameter that `rule` replaces or removes. `names` expands abbreviated names."""
    name, removed = "", False
    for parameter in given:
        name = names.full(parameter.name) if parameter.name else names.after(name)
        if not parameter.value:  # the engine reads no further
            return
        if removed and not parameter.name:
            # The value before it was removed, so this one must now be given by name and not by position.
            parameter = parameter._replace(name=name)
            text = rule(name, parameter, place)
            text = f"{name}={line[parameter.start : parameter.end]}" if text is None else text
        else:
            text = rule(name, parameter, place)
        removed = text == ""
        if text is not None:
            yield Edit(parameter.start, parameter.end, text) if text else removal(line, parameter)
