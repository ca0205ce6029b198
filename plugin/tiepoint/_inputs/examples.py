"""Finds the bundled models and profiles, which users name as `example:NAME`."""

import os
from importlib.resources import files
from pathlib import Path, PureWindowsPath

from .._records.errors import FeederError, InputError, suggestion

_PREFIX = "example:"


def examples() -> dict[str, Path]:
    """Return the bundled models, for loading one into your own engine or copying it.

    Returns
    -------
    dict[str, Path]
        The path of each master file, by the name that follows `example:`. Some of the files include each other.

    Examples
    --------
    >>> tiepoint.examples()["ieee33"].name
    'ieee33.dss'
    """
    return {path.stem.lower(): path for path in sorted(_folder("tiepoint._models").glob("*.dss"))}


def resolve_feeder(feeder: str | os.PathLike[str]) -> Path:
    """Return the absolute path of a feeder given by path or as `example:NAME`. An ordinary path need not exist."""
    text = os.fspath(feeder)
    if not text.lower().startswith(_PREFIX):
        # Links are not followed: a master's includes are relative to where the user sees it.
        return Path(os.path.abspath(os.path.expanduser(text)))
    name = text[len(_PREFIX) :].strip()
    models = examples()
    model = models.get(name.lower().removesuffix(".dss"))
    if model is None:
        raise FeederError(
            f"There is no example named '{name}'.{suggestion(name, models)} "
            f"The examples are: {', '.join(sorted(models))}."
        )
    return model


def feeder_name(path: str) -> str:
    """Return `example:NAME` for a bundled model, wherever it was installed, and otherwise the file's name."""
    file = PureWindowsPath(path)  # reads both kinds of slash
    bundled = file.parts[-3:-1] == ("tiepoint", "_models") or Path(path).parent == _folder("tiepoint._models")
    return _PREFIX + file.stem if bundled else file.name


def resolve_profile(profile: str) -> Path:
    """Return the path of a profile given by path or as `example:NAME`."""
    if not profile.lower().startswith(_PREFIX):
        return Path(profile)
    profiles = {_PREFIX + path.stem: path for path in _folder("tiepoint._profiles").glob("*.csv")}
    if (path := profiles.get(profile.lower().removesuffix(".csv"))) is None:
        raise InputError(f"There is no profile {profile}. The examples are: {', '.join(sorted(profiles))}.")
    return path


def typical_day_path() -> Path:
    """Return the path of the bundled synthetic profile, for feeders with no shapes of their own."""
    return _folder("tiepoint._profiles") / "typical-day.csv"


def _folder(package: str) -> Path:
    # OpenDSS needs real files side by side, which is how wheels are installed.
    return Path(str(files(package))).absolute()
