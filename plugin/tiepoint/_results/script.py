"""The plan as a plain OpenDSS script."""

import logging
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from .._opendss.commands import quoted
from .._opendss.staging import stage
from .._records.errors import FeederError, InputError
from .files import write_bytes, writing
from .provenance import OPEN_CIRCUIT, saved_circuit
from .reader import Result, opened
from .schema import LOAD_MARKER

log = logging.getLogger("tiepoint")
_HEADER = "! Written by tiepoint"


def is_ours_or_empty(path: Path) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(len(_HEADER)) in (b"", _HEADER.encode())
    return False


def write_script(result: Result, path: Path) -> None:
    """A feeder that OpenDSS cannot load unaided, or that had no files, goes into a folder beside the script."""
    about = result.provenance
    load = ["Clear", f"Set DefaultBaseFrequency={about['frequency_hz']:g}"]
    for k, (file, repaired) in enumerate(zip(about["files"], about["repaired"], strict=True)):
        folder = path.with_name(f"{path.stem}_feeder{k or ''}")
        if not k and (circuit := saved_circuit(about)):
            write_bytes(master := folder / OPEN_CIRCUIT, circuit)
        else:
            master = _checked(Path(file), about["sha256"], folder if repaired else None)
        load.append(f"{'Redirect' if k else 'Compile'} {quoted(str(master))}")
    with opened(result) as stored:
        lines = stored["script"][()].tobytes().decode().split("\n")
    header = [f"{_HEADER} {about['versions']['tiepoint']}. Each step lists only what changes."]
    text = "\n".join(header + ["\n".join(load) if line == LOAD_MARKER else line for line in lines])
    write_bytes(path, text.encode())


def _checked(file: Path, sha256: dict[str, str], copy_to: Path | None) -> Path:
    """The file for the script to load, with a warning if it is no longer what was studied."""
    with tempfile.TemporaryDirectory(prefix="tiepoint-") as scratch:
        try:
            staged = stage(file, Path(scratch))
        except FeederError as error:
            if copy_to:
                raise InputError(f"The script needs a repaired copy of the feeder. {error}") from None
            log.warning("The script will not run here as it is. %s", error)
            return file
        if changed := [name for name, digest in staged.sha256.items() if sha256.get(name) != digest]:
            log.warning("%s has changed since the study, so the script may give other figures.", changed[0])
        if copy_to is None:
            return file
        with writing(copy_to):
            shutil.copytree(scratch, copy_to, dirs_exist_ok=True, copy_function=shutil.copyfile)
        log.warning("OpenDSS cannot load %s unaided, so the script loads a repaired copy in %s.", file.name, copy_to)
        return Path(os.path.abspath(copy_to / staged.master.name))
