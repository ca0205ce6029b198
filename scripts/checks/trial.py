"""What the scripts that try tiepoint in another environment share."""

import argparse
import configparser
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TEST_TOOLS = ["hypothesis", "networkx", "playwright", "psutil", "pypdf", "pytest"]
_SOURCES = ["plugin", "dss_models", "profiles", "setup.cfg", "pyproject.toml", "README.md"]


def arguments(description: str, name: str) -> tuple[Path, list[str]]:
    """The folder for the environment, and the arguments for pytest."""
    parser = argparse.ArgumentParser(
        description=description, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--home", type=Path, default=ROOT / ".trials" / name, help="where the environment is kept")
    known, rest = parser.parse_known_args()
    return known.home.resolve(), rest


def forget_settings() -> None:
    """Drops what would bring in another environment's packages, or make every process compile its own again."""
    for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(name, None)


def requirements() -> list[str]:
    """Those of setup.cfg, with the extra `cluster`."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", encoding="utf-8")
    text = setup["options"]["install_requires"] + setup["options.extras_require"]["cluster"]
    return [line for line in text.splitlines() if line]


def pip(python: Path | str, *words: Path | str) -> None:
    if subprocess.call([python, "-m", "pip", "--quiet", "--disable-pip-version-check", *words]):
        sys.exit(f"pip {' '.join(map(str, words))} failed.")


def install_tiepoint(python: Path | str, *words: Path | str) -> None:
    """Installs the working tree from a copy, so that no earlier build's files can slip in."""
    with tempfile.TemporaryDirectory() as copy:
        for name in _SOURCES:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, Path(copy, name))
        pip(python, "install", "--no-deps", "--force-reinstall", *words, copy)


def is_set_up(home: Path, wanted: list[str]) -> bool:
    stamp = home / "installed.txt"
    return stamp.exists() and stamp.read_text().splitlines() == wanted


def mark_set_up(home: Path, wanted: list[str]) -> None:
    (home / "installed.txt").write_text("\n".join(wanted))
