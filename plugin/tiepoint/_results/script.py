"""Exports the plan as a plain OpenDSS script."""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._opendss.solving.commands import quoted
from .._opendss.staging import Staged, stage
from .._records.errors import FeederError, InputError
from .._records.folders import scratch_folder
from .files import write_bytes, writing
from .portable import folded, obstacle, portable_orders, readable_name, readable_path
from .provenance import OPEN_CIRCUIT, saved_circuit, stored_ties
from .reader import Result, opened
from .schema import LOAD_MARKER

log = logging.getLogger("tiepoint")
_HEADER = "! Written by tiepoint"


def is_ours_or_empty(path: Path) -> bool:
    """Return whether a file is empty or is a script that tiepoint wrote, so that it may be overwritten."""
    with suppress(OSError), open(path, "rb") as file:
        return file.read(len(_HEADER)) in (b"", _HEADER.encode())
    return False


def write_script(result: Result, path: Path) -> None:
    """Write the script of a result to `path`.

    A feeder that OpenDSS cannot load unaided, or that had no files, is written to a folder beside the script.
    """
    about, masters = result.provenance, []
    with opened(result) as stored:
        orders = portable_orders(stored["script"][()].tobytes().decode())
    for k, (file, repaired) in enumerate(zip(about["files"], about["repaired"], strict=True)):
        folder = path.with_name(readable_name(f"{path.stem}_feeder{k or ''}"))
        if not k and "masters" in about:
            masters.append(_joined(about, folder))
        elif not k and (circuit := saved_circuit(about)):
            masters.append(folder / OPEN_CIRCUIT)
            write_bytes(masters[-1], folded(circuit.decode()).encode())
        else:
            masters.append(_checked(Path(file), about["sha256"], orders, folder, repaired=repaired))
    master, *added = _loading(masters, path.parent)
    frequency = f"Set DefaultBaseFrequency={about['frequency_hz']:g}"
    load = "\n".join(["Clear", frequency, master, *map(folded, about.get("tie_commands", ())), *added])
    header = [f"{_HEADER} {about['versions']['tiepoint']}. Each step lists only what changes."]
    write_bytes(
        path, "\n".join(header + [load if line == LOAD_MARKER else line for line in orders.split("\n")]).encode()
    )


def _loading(masters: list[Path], home: Path) -> list[str]:
    """Return the commands that load each file. One with no readable full path is named relative to `home`."""
    names = [
        readable_path(file) or str(file.relative_to(home) if file.is_relative_to(home) else file) for file in masters
    ]
    first = "Compile" if all(map(os.path.isabs, names)) else "Redirect"  # Compile would leave the script's folder
    return [f"{'Redirect' if k else first} {quoted(name)}" for k, name in enumerate(names)]


def _checked(file: Path, sha256: dict[str, str], orders: str, copy_to: Path, *, repaired: bool) -> Path:
    """Return the file for the script to load: the original, or a repaired copy in `copy_to` if it needs one.

    Logs a warning if the file has changed since the study.
    """
    with scratch_folder() as scratch:
        try:
            staged = stage(file, scratch)
        except FeederError as error:
            if repaired:
                raise InputError(f"The script needs a repaired copy of the feeder. {error}") from None
            log.warning("The script will not run here as it is. %s", error)
            return file
        _warn_if_changed(staged, sha256)
        if repaired:
            reason = f"OpenDSS cannot load {file.name} unaided"
        elif found := obstacle(staged, orders) or (not readable_path(file) and f"the path of {file.name} has accents"):
            reason = f"EPRI's OpenDSS would misread the feeder ({found})"
        else:
            return file
        log.warning("%s, so the script loads a repaired copy in %s.", reason, copy_to)
        return _copied(staged, copy_to)


def _joined(about: dict[str, Any], copy_to: Path) -> Path:
    """Join the masters of an area again, and return the master of the joined circuit in `copy_to`."""
    from .._opendss.area.opening import open_area  # only an area needs it

    masters, added = ([*map(Path, files)] for files in (about["masters"], about["files"][1:]))
    if os.path.exists(joined := copy_to / "area.dss") and not is_ours_or_empty(joined):
        raise InputError(f"{joined} is in the way of the area's circuit. Give the script another name.")
    try:
        apart = about["options"].get("separate_substations", True)
        with open_area(masters, stored_ties(about), [file for file in added if file.is_file()], apart=apart) as model:
            _warn_if_changed(model.staged[0], about["sha256"])
            log.info("The script loads the area's masters as one circuit, which is written to %s.", copy_to)
            return _copied(model.staged[0], copy_to)
    except FeederError as error:
        raise InputError(f"The script needs the area's masters, to join them. {error}") from None


def _warn_if_changed(staged: Staged, sha256: dict[str, str]) -> None:
    if changed := [name for name, digest in staged.sha256.items() if sha256.get(name) != digest]:
        log.warning("%s has changed since the study, so the script may give other figures.", changed[0])


def _copied(staged: Staged, copy_to: Path) -> Path:
    """Write a staged feeder's files in a spelling that both engines take alike, and return its master."""
    for copy in staged.master.parent.iterdir():
        data = copy.read_bytes()
        if copy.suffix != ".bin":
            data = folded(data.decode(errors="surrogateescape")).encode(errors="surrogateescape")
        with writing(copy_to):
            copy_to.mkdir(parents=True, exist_ok=True)
            (copy_to / copy.name).write_bytes(data)
    return Path(os.path.abspath(copy_to / staged.master.name))
