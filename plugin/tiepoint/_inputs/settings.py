"""Reads options from a TOML file."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from .._records.errors import InputError
from .._records.options import SWITCH_CHOICES, Options, StrPath, with_changes
from .._records.text import decode


def read_options(path: StrPath) -> Options:
    """Read options from a TOML file of `name = value` lines.

    Parameters
    ----------
    path
        The file. Paths in it are relative to its folder.

    Returns
    -------
    Options
        The file's options, and the defaults of the rest.

    Raises
    ------
    InputError
        The file cannot be read, or has an unknown option or a wrong value.

    Examples
    --------
    >>> _ = Path("study.toml").write_text("max_operations = 4")
    >>> tiepoint.read_options("study.toml").max_operations
    4
    """
    path = Path(path)
    table = read_toml(path)
    try:
        return options_from(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        escape = any(word in str(error) for word in ("escape", "hex value"))
        hint = " Write a Windows path in single quotes, or with forward slashes." * escape
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def options_from(table: Mapping[str, Any], folder: Path) -> Options:
    """Return the options in a TOML table, with relative paths taken from `folder`."""
    settings = {name.replace("-", "_"): value for name, value in table.items()}

    def located(name: str, value: Any) -> Any:
        if isinstance(value, list) and name != "switches":  # a list of switches names lines, not files
            return [located(name, item) for item in value]
        if not isinstance(value, str) or value in SWITCH_CHOICES or value.lower().startswith("example:"):
            return value
        path = folder.absolute() / value
        is_pattern = name in ("remote", "protective", "lock", "candidates") and not os.path.isfile(path)
        return value if is_pattern else str(path)

    paths = {field.name for field in fields(Options) if field.metadata.get("path")}
    return with_changes(None, settings | {name: located(name, settings[name]) for name in paths & settings.keys()})
