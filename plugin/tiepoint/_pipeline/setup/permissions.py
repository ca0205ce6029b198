"""What `--lock`, `--der-min-kva`, `--remote` and `--protective` say about a feeder's devices."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from ..._inputs.switch_list import Finder, read_switch_list
from ..._records.arrays import Bools
from ..._records.errors import InputError
from ..._records.feeder import Feeder
from ..._records.options import Options, StrPath, has_old_defaults
from ..._records.text import wildcard
from ..._topology.layout import Layout
from ..._topology.selection import matching

_LIST_FILES = (".txt", ".csv", ".xlsx")


def split_locks(feeder: Feeder, patterns: Sequence[StrPath]) -> tuple[frozenset[str], list[str]]:
    """Return the regulators and capacitors that the patterns lock, and the patterns that are meant for lines.

    A pattern locks a device by its own name or by that of its control. One that names nothing at all is among those for
    lines, where it is refused.
    """
    if not patterns:
        return frozenset(), []
    names = {name: r.transformer for r in feeder.regulators for name in (r.transformer, *r.controls)}
    names |= {b.name: b.name for b in feeder.branches if b.kind == "capacitor"}
    names |= {control.name: control.capacitor for control in feeder.capacitor_controls}
    locked, for_lines = set[str](), []
    for pattern in map(str, patterns):
        regex = wildcard(pattern)
        found = {device for name, device in names.items() if _named(regex, name)}
        locked |= found
        if not (found or _inverters_named(feeder, regex)) or _names_a_line(feeder, regex):
            for_lines.append(pattern)
    return frozenset(locked), for_lines


def orderable_units(feeder: Feeder, options: Options) -> Bools:
    """Return whether each PV unit, and then each battery, may be given orders."""
    patterns = [wildcard(str(pattern)) for pattern in options.lock]
    if has_old_defaults(options):  # in that release, a pattern for lines could not lock an inverter as well
        patterns = [regex for regex in patterns if not _names_a_line(feeder, regex)]
    locked = {name for regex in patterns for name in _inverters_named(feeder, regex)}
    allowed = [unit.name not in locked and unit.kva >= options.der_min_kva for unit in feeder.inverters]
    return np.array(allowed, dtype=bool) & (not options.no_der)


def _inverters_named(feeder: Feeder, regex: re.Pattern[str]) -> set[str]:
    """Return the PV units and batteries that a pattern names, or whose control it names."""
    names = {unit.name for unit in feeder.inverters if _named(regex, unit.name)}
    return names.union(*(control.units for control in feeder.inverter_controls if _named(regex, control.name)))


def _names_a_line(feeder: Feeder, regex: re.Pattern[str]) -> bool:
    return any(_named(regex, line.name) for line in feeder.lines)


def _named(regex: re.Pattern[str], name: str) -> bool:
    """Return whether a pattern matches an element's name, with or without its class."""
    return bool(regex.fullmatch(name) or regex.fullmatch(name.partition(".")[2]))


def manual_switches(feeder: Feeder, layout: Layout, remote: Sequence[StrPath]) -> Bools:
    """Return whether `--remote` leaves each switch out. If it is not given, it leaves none out."""
    names = named_lines(feeder, remote, "--remote")
    listed = [any(line.name in names for line in switch.lines) for switch in layout.switches]
    return ~np.array(listed, dtype=bool) & bool(remote)


def named_lines(feeder: Feeder, entries: Sequence[StrPath], option: str) -> frozenset[str]:
    """Return the full names of the lines that an option's patterns and files name."""
    names, lines = set[str](), [line.name for line in feeder.lines] if entries else []
    for entry in map(str, entries):
        if is_list_file(entry):
            names.update(read_switch_list(Path(entry), lines, name_finder(feeder, lines)))
        elif entry.lower().endswith(_LIST_FILES):
            raise InputError(f"{option} takes a pattern or a file, and there is no file {entry}.")
        else:
            names.update(matching(entry, feeder.lines, option))
    return frozenset(names)


def name_finder(feeder: Feeder, names: Sequence[str]) -> Finder:
    """Return a function that gives those of these full names which a pattern, or a name within an area, means."""

    @cache
    def spelled() -> dict[str, list[str]]:
        by_spelling = defaultdict(list)
        for name in names:
            full = feeder.area.spellings(name) if feeder.area else (name.lower(),)
            for spelling in {*full, *(text.partition(".")[2] for text in full)}:
                by_spelling[spelling].append(name)
        return by_spelling

    def find(word: str) -> list[str]:
        written = feeder.area.with_prefixes(word) if feeder.area else word.lower()
        if "*" not in written and "?" not in written:
            return spelled().get(written, [])
        regex = wildcard(written)
        return list(dict.fromkeys(name for text, own in spelled().items() if regex.fullmatch(text) for name in own))

    return find


def lockable_names(feeder: Feeder) -> list[str]:
    """Return the full name of everything that `--lock` may name."""
    names = [line.name for line in feeder.lines]
    names += [name for regulator in feeder.regulators for name in (regulator.transformer, *regulator.controls)]
    names += [branch.name for branch in feeder.branches if branch.kind == "capacitor"]
    names += [control.name for control in feeder.capacitor_controls] + [unit.name for unit in feeder.inverters]
    return names + [control.name for control in feeder.inverter_controls]


def with_lock_files_read(feeder: Feeder, options: Options) -> Options:
    """Return the options with the names that each file of `--lock` lists in its place."""
    locks: list[str] = []
    for entry in map(str, options.lock):
        if is_list_file(entry):
            names = lockable_names(feeder)
            locks += read_switch_list(Path(entry), names, name_finder(feeder, names))
        elif entry.lower().endswith(_LIST_FILES):
            raise InputError(f"--lock takes a pattern or a file, and there is no file {entry}.")
        else:
            locks.append(entry)
    return replace(options, lock=tuple(locks))


def is_list_file(entry: str) -> bool:
    """Return whether an option's value is the name of a file, and not a pattern."""
    try:
        return Path(entry).is_file()
    except (OSError, ValueError):  # a pattern need not be a possible file name
        return False
