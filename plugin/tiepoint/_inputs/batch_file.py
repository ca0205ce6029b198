"""Reads a batch plan, and expands its `[defaults]` and `[[study]]` tables to one entry for each study."""

import glob
import hashlib
import itertools
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path, PurePath
from typing import Any

from .._records.area import master_labels
from .._records.errors import InputError, suggestion
from .._records.options import Options, StrPath
from .._records.wording import counted, listed
from .settings import options_from, read_toml

MAX_STUDIES = 100_000
COMMANDS = ("daily", "contingency", "hosting", "site")
_MOST_NAME_BYTES = 80
_WILDCARD = re.compile(r"[*?\[]")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³])(\.|$)", re.IGNORECASE)
_RULES = {name: field.metadata for field in fields(Options) for name in (field.name, field.name.removesuffix("_"))}


@dataclass(frozen=True)
class PlannedStudy:
    """One study of a batch, with all its defaults filled in and its lists expanded."""

    name: str
    feeder: str | tuple[str, ...]
    """An absolute path, which need not exist, or `example:NAME`; or several of them, as an area."""
    options: Options
    timeout_s: float | None
    command: str = "daily"

    @property
    def masters(self) -> tuple[str, ...]:
        return (self.feeder,) if isinstance(self.feeder, str) else self.feeder

    @property
    def file_name(self) -> str:
        """The name of the study's result file, which is legal on every system.

        A name that had to change gains a hash of the original, so that two studies cannot share a file.
        """
        stem = re.sub(r"[^\w.-]+", "_", self.name).lstrip(".-")
        stem = "_" * bool(_WINDOWS_DEVICE.match(stem)) + stem.encode()[:_MOST_NAME_BYTES].decode(errors="ignore")
        if stem != self.name:
            stem += "_" + hashlib.sha256(self.name.encode()).hexdigest()[:8]
        return f"{stem}.h5"


def read_plan(path: StrPath, check: Callable[[Options], object] = lambda _: None) -> list[PlannedStudy]:
    """Return the studies that a plan file lists.

    Raises one InputError that lists every mistake, including those that `check` raises for a study's options.
    """
    path = Path(os.path.abspath(path))
    plan = read_toml(path)
    defaults, tables = plan.pop("defaults", {}), plan.pop("study", [])
    errors = [f"'{key}' is neither [defaults] nor [[study]].{suggestion(key, ('defaults', 'study'))}" for key in plan]
    if not isinstance(defaults, dict):
        errors.append("Write the shared settings as one table, [defaults].")
        defaults = {}
    if not isinstance(tables, list) or not tables or not all(isinstance(table, dict) for table in tables):
        errors.append("It needs at least one [[study]] table, in double brackets.")
        tables = []
    studies: list[PlannedStudy] = []
    places: dict[str, list[str]] = {}
    for number, table in enumerate(tables, 1):
        settings = {key.replace("-", "_"): value for key, value in (*defaults.items(), *table.items())}
        for own, other in (("area", "feeder"), ("feeder", "area")):  # a study's own key overrides either default
            if own in table and other not in table:
                settings.pop(other, None)
        mistakes = list(_mistakes(settings, path.parent))
        try:
            for study in () if mistakes else _expanded(settings, path.parent, MAX_STUDIES - len(studies)):
                check(study.options)
                studies.append(study)
        except InputError as error:
            mistakes.append(str(error))
        for mistake in mistakes:  # a mistake in the defaults is reported once, not for each study
            places.setdefault(mistake, []).append(f"{number} ({table['name']})" if "name" in table else str(number))
    errors += [f"Study {listed(numbers)}: {mistake}" for mistake, numbers in places.items()]
    errors += _name_clashes(studies)
    if errors:
        raise InputError("\n  ".join([f"{path} has {counted(len(errors), 'mistake')}, so nothing was run:", *errors]))
    return studies


def check_timeout(seconds: Any) -> None:
    if seconds is not None and (isinstance(seconds, bool) or not isinstance(seconds, int | float) or not seconds > 0):
        raise InputError(f"timeout must be a number of seconds above 0, not {seconds!r}.")


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def _mistakes(settings: Mapping[str, Any], folder: Path) -> Iterator[str]:
    """Yield the mistakes in a study's settings. Each is checked alone, so that one does not hide the next."""
    if "feeder" not in settings and "area" not in settings:
        yield "feeder is missing."
    elif "feeder" in settings and "area" in settings:
        yield "Give feeder or area, not both."
    for key, value in settings.items():
        try:
            if key == "name":
                if not _is_text(value):
                    yield f"name must be text, not {value!r}."
            elif key == "command":
                if value not in COMMANDS:
                    yield f"command must be {', '.join(COMMANDS[:-1])} or {COMMANDS[-1]}, not {value!r}."
            elif key == "timeout":
                check_timeout(value)
            elif key == "feeder":
                if value == [] or not all(map(_is_text, _as_list(value))):
                    yield f"feeder must be a path, a pattern or a list of them, not {value!r}."
            elif key == "area":
                if not all(masters and all(map(_is_text, masters)) for masters in _areas(value)):
                    yield f"area must be a list of paths or patterns, or a list of such lists, not {value!r}."
            elif key not in _RULES:
                known = [*_RULES, "name", "feeder", "area", "timeout", "command"]
                yield f"Unknown option '{key}'.{suggestion(key, known)}"
            elif key == "days" and isinstance(value, list):
                yield f"days is how many days in a row. For separate days write day = {value}."
            elif key == "switches" and any(isinstance(item, list) for item in _as_list(value)):
                yield "switches takes a file that lists the lines, or a list of such files."
            elif value == [] and not _RULES[key].get("many"):
                yield f"{key} is an empty list."
            else:
                for item in _as_list(value):
                    outages = {"outage": settings.get("outage", [])} if key == "outage_hours" else {}
                    options_from({key: item} | outages, folder)
        except InputError as error:
            yield str(error)


def _in_a_name(key: str, value: Any) -> str:
    """Return an option's value as it stands in the name of a study."""
    return "+".join(PurePath(item).stem if _RULES[key].get("path") else str(item) for item in _as_list(value))


def _expanded(settings: dict[str, Any], folder: Path, room: int) -> Iterator[PlannedStudy]:
    """Yield a study for every combination of the feeders and the listed values. More than `room` is an error."""
    name, feeder, timeout_s = (settings.pop(key, None) for key in ("name", "feeder", "timeout"))
    command = settings.pop("command", COMMANDS[0])
    feeders: list[tuple[str | tuple[str, ...], str, bool]] = []
    if feeder is None:
        areas = _areas(settings.pop("area"))
        feeders += [(*_area(patterns, folder), len(areas) > 1) for patterns in areas]
    else:
        feeders += [found for pattern in _as_list(feeder) for found in _feeders(pattern, folder)]
    swept = {key: value for key, value in settings.items() if isinstance(value, list) and not _RULES[key].get("many")}
    if len(feeders) * math.prod(map(len, swept.values())) > room:
        raise InputError(f"The plan passes the limit of {MAX_STUDIES:,} studies. Split it.")
    for (path, label, matched), *values in itertools.product(feeders, *swept.values()):
        chosen: dict[str, Any] = dict(zip(swept, values, strict=True))
        parts = [name] * (name is not None) + [label] * (name is None or matched or isinstance(feeder, list))
        parts += [f"{key}_{_in_a_name(key, value)}" for key, value in sorted(chosen.items())]
        yield PlannedStudy("-".join(parts), path, options_from(settings | chosen, folder), timeout_s, command)


def _areas(value: Any) -> list[list[Any]]:
    """Return the masters of each area that the key `area` gives: one list, or a list of lists."""
    items = _as_list(value)
    return items if items and all(isinstance(item, list) for item in items) else [items]


def _area(patterns: list[str], folder: Path) -> tuple[tuple[str, ...], str]:
    """Return the masters of an area, and its part of a study's name."""
    masters = tuple(dict.fromkeys(path for pattern in patterns for path, _, _ in _feeders(pattern, folder)))
    return masters, "-".join(master_labels([PurePath(master.removeprefix("example:")) for master in masters]))


def _feeders(pattern: str, folder: Path) -> list[tuple[str, str, bool]]:
    """Return, for each feeder that a pattern matches, its path, its label and whether a wildcard found it.

    The label goes into the study's name. A pattern that matches nothing stands for one missing feeder.
    """
    if pattern.lower().startswith("example:"):
        return [(pattern, pattern.partition(":")[2].strip(), False)]
    pattern = os.path.expanduser(pattern.replace("\\", "/"))
    parts = PurePath(pattern).parts
    first_wild = next((k for k, part in enumerate(parts) if _WILDCARD.search(part)), None)

    def entry(file: str, start: int, matched: bool) -> tuple[str, str, bool]:
        label = "-".join(part for part in PurePath(os.path.splitext(file)[0]).parts[start:] if part != "..")
        return os.path.abspath(folder / file), label, matched

    if first_wild is None or os.path.isfile(folder / pattern):
        return [entry(pattern, -1 if os.path.isabs(pattern) else 0, False)]
    # A label starts at the first wildcard, so that it stays the same when more feeders come to match.
    files = sorted(file for file in glob.glob(pattern, root_dir=folder, recursive=True) if (folder / file).is_file())
    return [entry(file, first_wild, True) for file in files or [pattern]]


def _name_clashes(studies: list[PlannedStudy]) -> list[str]:
    """Return a message, in a list, if any studies would share a result file.

    Windows and macOS tell file names apart neither by letter case nor by how an accent is encoded.
    """
    keys = [unicodedata.normalize("NFC", study.file_name).casefold() for study in studies]
    uses = Counter(keys)
    names = {key: study.name for key, study in zip(keys, studies, strict=True) if uses[key] > 1}
    return [f"Names must differ in more than letter case; used twice: {listed(names.values())}."] if names else []
