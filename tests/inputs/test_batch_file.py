"""Reading a batch plan."""

import re

import pytest

import tiepoint
from tiepoint._inputs.batch_file import read_plan

STUDY = '[[study]]\nfeeder = "example:bus16"\n'


def written(folder, text):
    (folder / "plan.toml").write_text(text, encoding="utf-8")
    return folder / "plan.toml"


def test_defaults_patterns_and_lists(tmp_path):
    for name in ("north", "south"):
        (tmp_path / "feeders" / name).mkdir(parents=True)
        (tmp_path / "feeders" / name / "Master.dss").touch()
    text = r"""
        [defaults]
        step = "6h"
        load_mult = 0.5
        lock = ["a", "b"]
        [[study]]
        name = "fleet"
        feeder = 'feeders\*\Master.dss'
        load-mult = [1, 1.2]
        day = [7]
        [[study]]
        feeder = "example:bus16"
        profile = "load.csv"
        timeout = 9
    """
    *fleet, single = read_plan(written(tmp_path, text))
    assert [study.file_name for study in fleet] == [
        f"fleet-{name}-Master-day_7-load_mult_{level}.h5" for name in ("north", "south") for level in (1, 1.2)
    ]
    assert [(study.options.day, study.options.load_mult) for study in fleet] == [(7, 1), (7, 1.2)] * 2
    assert fleet[0].feeder == str(tmp_path / "feeders" / "north" / "Master.dss")
    assert (single.name, single.timeout_s, single.options.profile) == ("bus16", 9, str(tmp_path / "load.csv"))
    assert (single.options.step, single.options.load_mult, single.options.lock) == ("6h", 0.5, ("a", "b"))


def test_brackets_in_a_path_are_not_always_a_pattern(tmp_path):
    folder = tmp_path / "[2024]"
    folder.mkdir()
    (folder / "a[1].dss").touch()
    studies = read_plan(written(folder, '[[study]]\nname = "x"\nfeeder = "a[1].dss"\n[[study]]\nfeeder = "*.dss"'))
    assert [study.feeder for study in studies] == [str(folder / "a[1].dss")] * 2


def test_file_names_are_safe_and_distinct(tmp_path):
    names = ["a/b", "a:b", "a_b", "../up", "CON", "nul.txt", "x" * 300, "x" * 301, "ü" * 200, "...", "São João"]
    plan = written(tmp_path, "".join(f"{STUDY}name = '{name}'\n" for name in names))
    files = [study.file_name for study in read_plan(plan)]
    assert len({file.lower() for file in files}) == len(names)
    for file in files:
        assert re.fullmatch(r"\w[\w.-]*\.h5", file)
        assert file.split(".")[0].upper() not in ("CON", "NUL")
        assert len(file.encode()) < 100


def test_every_mistake_is_reported_before_anything_starts(tmp_path):
    text = f"""
        [default]
        {STUDY}load_mul = 2
        day = [1, 0]
        days = [1, 2]
        timeout = -1
        [[study]]
        name = "lost"
        {STUDY}method = "magic"
        {STUDY}v_min = 1.1
        v_max = 1.0
        {STUDY}name = "Twin"
        {STUDY}name = "twin"
    """
    with pytest.raises(tiepoint.InputError) as error:
        tiepoint.batch(written(tmp_path, text), output=tmp_path / "out")
    for words in (
        "Did you mean defaults",
        "Did you mean load_mult",
        "--day must be at least 1",
        "write day = [1, 2]",
        "timeout must be",
        "Study 2 (lost): feeder is missing",
        "Study 3: Unknown method",
        "must be below --v-max",
        "used twice",
    ):
        assert words in str(error.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "at least one"),
        ("[study]\nfeeder = 'a'", "double brackets"),
        (f"defaults = 1\n{STUDY}", "one table"),
        ("[[study]]\nfeeder = 3", "feeder must be"),
        (f"{STUDY}name = 3", "name must be"),
        (f"{STUDY}day = []", "empty list"),
        (f"{STUDY}day = [[1]]", "whole number"),
        (f"{STUDY}day = {list(range(1, 400))}\nseed = {list(range(400))}", "limit of 100,000"),
        ("[[study", "not valid TOML"),
    ],
    ids=lambda text: text[-20:],
)
def test_bad_plans(text, message, tmp_path):
    with pytest.raises(tiepoint.InputError, match=message):
        read_plan(written(tmp_path, text))
