"""Where a result came from."""

import platform
from dataclasses import fields
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from .._opendss.model import Model
from .._records.options import Options
from .._search.registry import method_name


def options_as_json(options: Options) -> dict[str, Any]:
    values = {field.name: getattr(options, field.name) for field in fields(options)}
    lists = {name: list(value) for name, value in values.items() if isinstance(value, tuple)}
    return values | lists | {"method": method_name(options.method)}


def provenance(
    command: str, model: Model, sha256: dict[str, str], options: Options, fingerprint: str
) -> dict[str, Any]:
    packages = ("tiepoint", "dss-python", "numpy", "scipy", "clarabel", "h5py")
    return {
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "files": [str(file) for file in model.files],
        "repaired": [copy.repaired for copy in model.staged],
        "frequency_hz": model.frequency_hz,
        "sha256": sha256,
        "options": options_as_json(options),
        "seed": options.seed,
        "fingerprint": fingerprint,
        "versions": {name: version(name) for name in packages}
        | {"python": platform.python_version(), "opendss": model.engine.version},
    }
