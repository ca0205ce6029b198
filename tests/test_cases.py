"""Runs every row of each tests/data/cases/**/expected.csv as a command, so that a new case needs no code.

`expect` holds conditions joined by semicolons: `KEY LOW HIGH` on the JSON summary, `says REGEX` and `omits REGEX` on
what the user is told, and `exit STATUS` (0 unless given). Files are named from the folder of the table.
"""

import csv
import json
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from tiepoint._cli.main import main

ROWS = [
    pytest.param(table.parent, row["command"], row["expect"], id=row["command"])
    for table in sorted((Path(__file__).parent / "data" / "cases").rglob("expected.csv"))
    for row in csv.DictReader(table.read_text(encoding="utf-8").splitlines())
]


@pytest.mark.parametrize(("folder", "command", "expect"), ROWS)
@pytest.mark.slow
def test_case(folder, command, expect, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    words = [*shlex.split(command), "--json", "-o", str(tmp_path / "out.h5")]
    done = CliRunner().invoke(main, words, catch_exceptions=False)
    summary = json.loads(done.stdout or "{}")
    told = " ".join([done.stderr, *summary.get("notices", [])])
    conditions = [condition.strip().split(maxsplit=1) for condition in expect.split(";")]
    assert done.exit_code == int(dict(conditions).get("exit", 0)), told
    assert "Traceback" not in told
    for key, wanted in conditions:
        if key == "says":
            assert re.search(wanted, told, re.IGNORECASE), told
        elif key == "omits":
            assert not re.search(wanted, told, re.IGNORECASE), told
        elif key != "exit":
            low, high = map(float, wanted.split())
            assert low <= summary[key] <= high, key
