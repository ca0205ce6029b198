"""Sets up a private environment in .venv, then runs tiepoint in it. Needs only Python.

python scripts/run.py              plan a day on the bundled feeder, and write its report
python scripts/run.py test         run the quick tests, or with --slow all; more arguments go to pytest
python scripts/run.py lint         run ruff and mypy
python scripts/run.py COMMAND ...  any tiepoint command
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run(*arguments: str, folder: Path | None = None) -> None:
    if status := subprocess.call([str(PYTHON), "-m", *arguments], cwd=folder):
        sys.exit(status)


def install(extras: str) -> None:
    """Does nothing if this setup.cfg was installed from this folder before."""
    digest = hashlib.sha256((ROOT / "setup.cfg").read_bytes() + bytes(ROOT) + extras.encode()).hexdigest()
    stamp = HOME / f"installed-{digest[:16]}"
    if stamp.exists():
        return
    print(f"Setting up {HOME}; this takes a minute, once.", file=sys.stderr, flush=True)
    if not PYTHON.exists():
        venv.create(HOME, with_pip=True)
    run("pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".{extras}", folder=ROOT)
    run("compileall", "-q", "plugin", folder=ROOT)  # as pip does for an ordinary install
    stamp.touch()


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is what an older Python meets first)
        sys.exit("tiepoint needs Python 3.11 or later.")
    task = arguments[0] if arguments else ""
    install({"test": "[cluster,dev]", "lint": "[cluster,dev]", "batch": "[cluster]"}.get(task, ""))
    if task == "test":
        run("pytest", "--numprocesses=2", "--dist=worksteal", *arguments[1:], folder=ROOT)
    elif task == "lint":
        run("ruff", "check", ".", folder=ROOT)
        run("ruff", "format", "--check", ".", folder=ROOT)
        run("mypy", folder=ROOT)
    elif task:
        run("tiepoint", *arguments)
    else:
        run("tiepoint", "daily", "example:ieee33-der", "-o", "ieee33-der.h5", "--force")
        run("tiepoint", "report", "ieee33-der.h5", "-o", "ieee33-der.html")


if __name__ == "__main__":
    main(sys.argv[1:])
