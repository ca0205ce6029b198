"""Records the inputs, options and versions that a result came from."""

import base64
import os
import platform
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .._inputs.examples import resolve_profile
from .._opendss.model import Model
from .._records.area import Tie
from .._records.dates import Calendar, parse_day
from .._records.folders import scratch_folder
from .._records.options import SWITCH_CHOICES, Options, method_name, outage_windows
from .._records.profile import FrameText
from .._records.state import DeviceState

OPEN_CIRCUIT = "open-circuit.dss"
"""The file name under which a result records a circuit that the caller's script had open."""
_STAND_INS = "tiepoint-stand-in-"


@contextmanager
def stand_in(name: str) -> Iterator[Path]:
    """Yield a scratch path for an input that is only in memory. A result records it by its bare name."""
    with scratch_folder(_STAND_INS) as folder:
        yield folder / name


def _recorded(file: str | Path) -> str:
    return Path(file).name if Path(file).parent.name.startswith(_STAND_INS) else str(file)


def saved_circuit(about: dict[str, Any]) -> bytes | None:
    """Return the script that a result holds in place of a master file, if it was made from an open circuit."""
    return zlib.decompress(base64.b64decode(about["circuit"])) if "circuit" in about else None


def stored_masters(about: dict[str, Any]) -> list[str]:
    """Return the master of a result, or the several masters of its area."""
    return about.get("masters") or about["files"][:1]


def stored_ties(about: dict[str, Any]) -> tuple[Tie, ...]:
    """Return the rows of the table of ties that a result was made with."""
    return tuple(Tie(*row) for row in about.get("ties", ()))


def saved_profile(about: dict[str, Any]) -> FrameText | None:
    """Return the profile that a result holds, if it was given as a DataFrame."""
    return FrameText(zlib.decompress(base64.b64decode(about["profile"])).decode()) if "profile" in about else None


def stored_calendar(about: dict[str, Any]) -> Calendar:
    """Return the date of a result's first day and its zone, as far as they are known."""
    first_date, zone = about.get("calendar", (None, None))
    return Calendar(first_date and parse_day(first_date), zone)


def stored_states(about: dict[str, Any]) -> list[DeviceState]:
    """Return the state from which a result started."""
    return [DeviceState(*row) for row in about.get("state", ())]


def stored_windows(about: dict[str, Any]) -> list[tuple[float, float]]:
    """Return the start and the end of each of a result's outages that has hours."""
    options = about["options"]
    return outage_windows(Options(outage=options.get("outage", ()), outage_hours=options.get("outage_hours")))


def side_files(options: Options) -> dict[str, str]:
    """Return the absolute path of each input file other than the model's, such as the profile, by option name."""
    files: dict[str, object] = {
        "profile": resolve_profile(options.profile) if isinstance(options.profile, str) else None
    }
    files |= {} if options.switches in SWITCH_CHOICES else {"switches": options.switches}
    files |= {"priorities": options.priorities, "plan": options.plan, "ties": options.ties}
    files |= {"state": options.state, "previous": options.previous}
    for name in ("remote", "protective", "lock", "candidates"):
        files |= {f"{name} {k + 1}": file for k, file in enumerate(getattr(options, name)) if os.path.isfile(file)}
    return {name: os.fspath(Path(file).absolute()) for name, file in files.items() if isinstance(file, str | Path)}


def options_as_json(options: Options) -> dict[str, Any]:
    values = {field.name: getattr(options, field.name) for field in fields(options)}
    lists = {name: list(value) for name, value in values.items() if isinstance(value, tuple)}
    tables = {name: values[name] and str(values[name]) for name in ("profile", "state", "ties")}
    return values | lists | tables | {"method": method_name(options.method)}


@cache
def _package_versions() -> dict[str, str]:
    """Return the release of each package that a result depends on. Reading them takes a tenth of a small study."""
    return {name: version(name) for name in ("tiepoint", "dss-python", "numpy", "scipy", "clarabel", "h5py")}


def provenance(
    command: str, model: Model, sha256: dict[str, str], options: Options, fingerprint: str
) -> dict[str, Any]:
    """Return the record of a study's inputs, options and software versions that its result stores."""
    about = {
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "files": [_recorded(file) for file in model.files],
        "side_files": side_files(options),
        "repaired": [copy.repaired for copy in model.staged],
        "frequency_hz": model.frequency_hz,
        "sha256": {_recorded(file): digest for file, digest in sha256.items()},
        "options": options_as_json(options),
        "seed": options.seed,
        "fingerprint": fingerprint,
        "versions": _package_versions() | {"python": platform.python_version(), "opendss": model.engine_version},
    }
    if len(model.masters) > 1:
        about["masters"] = [str(file) for file in model.masters]
    if model.ties:
        about |= {"ties": model.ties, "tie_commands": model.tie_commands}
    if _recorded(model.files[0]) == OPEN_CIRCUIT:
        about["circuit"] = base64.b64encode(zlib.compress(model.files[0].read_bytes())).decode()
    if isinstance(options.profile, FrameText):
        about["profile"] = base64.b64encode(zlib.compress(options.profile.text.encode())).decode()
    return about
