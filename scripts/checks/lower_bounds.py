"""Runs the tests with the oldest release of each library that setup.cfg allows. Use the oldest Python, 3.11.

python scripts/checks/lower_bounds.py [--home FOLDER] [arguments for pytest]
"""

import os
import re
import subprocess
import sys
import venv

from trial import (
    ROOT,
    TEST_TOOLS,
    arguments,
    forget_settings,
    install_tiepoint,
    is_set_up,
    mark_set_up,
    pip,
    requirements,
)


def oldest(requirement: str) -> str:
    if not (bound := re.match(r"([^<>=]+)>=([\d.]+)", requirement)):
        sys.exit(f"setup.cfg gives no lower bound for {requirement}.")
    return f"{bound[1]}=={bound[2]}"


def main() -> int:
    home, for_pytest = arguments(__doc__, "oldest")
    python = home / "venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    forget_settings()
    pins = [oldest(requirement) for requirement in requirements()]
    libraries = [*pins, *TEST_TOOLS, "mypy", "ruff"]  # the tests of the typed keywords run both
    if not is_set_up(home, libraries):
        if not python.exists():
            venv.create(home / "venv", with_pip=True)
        pip(python, "install", "--only-binary", ":all:", *libraries)
        mark_set_up(home, libraries)
    install_tiepoint(python)
    print(*pins, flush=True)
    return subprocess.call([python, "-m", "pytest", "--slow", *for_pytest], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main())
