import hashlib
import os
import re
import shutil
import sys

import pytest
from dss import DSS, DSSException

from tiepoint._opendss.staging import scripts, stage, store, vocabulary
from tiepoint._records.errors import FeederError

HEAD = "Clear\nNew Circuit.c basekv=12.47\nNew Line.l bus1=sourcebus bus2=b\n"
LOAD = "New Load.a bus1=b kV=12.47 kW=77\n"
SHAPE = "New Loadshape.s npts=3 interval=1 "


@pytest.fixture(scope="module")
def engine():
    flags = {name: getattr(DSS, name) for name in ("AllowEditor", "AllowChangeDir", "AllowForms")}
    for name in flags:
        setattr(DSS, name, False)
    yield DSS.NewContext()
    for name, value in flags.items():
        setattr(DSS, name, value)


class Bench:
    """Writes a feeder, stages it, and loads the copy after moving it and deleting the originals."""

    def __init__(self, root, engine):
        self.root, self.engine = root, engine
        self.folder = root / "my feeder é"
        self.master = self.folder / "Master.dss"

    def stage(self, master, files=None):
        for name, content in {"Master.dss": master, **(files or {})}.items():
            path = self.folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        (self.root / "scratch").mkdir()
        self.staged = stage(self.master, self.root / "scratch")
        return self.staged

    def load(self, master, files=None):
        staged = self.stage(master, files)
        shutil.rmtree(self.folder)
        moved = (self.root / "scratch").rename(self.root / "moved ü copy")
        before = set(self.root.rglob("*"))
        self.run(moved / staged.master.name)
        assert set(self.root.rglob("*")) - before == {self.root / "output"}
        assert all(re.fullmatch(r"[a-z0-9_.]+", path.name) for path in moved.iterdir())
        return staged

    def run(self, path):
        (self.root / "output").mkdir(exist_ok=True)
        self.engine.Text.Command = "Clear"
        self.engine.DataPath = str(self.root / "output")
        self.engine.Text.Command = f'Redirect "{path}"'

    def get(self, name):
        self.engine.Text.Command = f"? {name}"
        return self.engine.Text.Result

    def kw(self):
        return float(self.get("Load.a.kW"))

    def shape(self):
        return [float(x) for x in self.get("Loadshape.s.mult").strip("[ ]").replace(",", " ").split()]

    def explained(self, master, files=None):
        staged = self.stage(master, files)
        with pytest.raises(DSSException) as error:
            self.run(staged.master)
        return staged.explain(str(error.value))


@pytest.fixture
def bench(tmp_path, engine):
    return Bench(tmp_path, engine)


@pytest.fixture
def case_matters(tmp_path):
    (tmp_path / "probe").touch()
    return not (tmp_path / "PROBE").exists()


def test_vocabulary_is_the_engines(bench):
    executive = bench.engine.Executive
    assert vocabulary.COMMANDS.names == [executive.Command(n + 1).lower() for n in range(executive.NumCommands)]
    assert vocabulary.OPTIONS.names == [executive.Option(n + 1).lower() for n in range(executive.NumOptions)]
    bench.load(HEAD)
    for kind, names in vocabulary.PROPERTIES.items():
        try:
            bench.engine.Text.Command = f"New {kind}.probe"
        except DSSException:  # a control without its element
            bench.engine.Text.Command = f"Select {kind}.probe"
        assert names.names == [name.lower() for name in bench.engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames]


def test_clean_feeder_has_hashes_and_no_notices(bench):
    master = HEAD + "Redirect a.dss\n" + SHAPE + "mult=(file=s.csv)\n"
    files = {"a.dss": LOAD, "s.csv": "1\n2\n3\n"}
    staged = bench.load(master, files)
    assert (staged.findings, staged.repaired) == ((), False)
    assert list(staged.sha256.items()) == [
        (str(bench.folder / name), hashlib.sha256(text.encode()).hexdigest())
        for name, text in {"Master.dss": master, **files}.items()
    ]


@pytest.mark.parametrize(
    "lines",
    [
        'Redirect "sub é/a b.dss"',
        "redir 'sub é\\a b.dss' ! why",
        "RED (sub é/a b.dss)// why",
        "\tc [sub é/a b.dss]",
        "Compile file = {./sub é/../sub é/a b.dss}",
        'Redirect "sub é/a b"',
        "Redirect sub é/a b.dss",
        'cd "sub é"\nRedirect "a b.dss"',
        'Set DataPath="sub é" maxiter=30\nRedirect "a b.dss"',
        'Compile "sub é/empty.dss"\nRedirect "a b.dss"',
        'Redirect compiles.dss\nRedirect "sub é/a b.dss"',
        'var @F="sub é/a b"\nvar @g=@f\nRedirect @G.dss',
    ],
)
def test_include_spellings(bench, lines):
    files = {"sub é/a b.dss": LOAD, "sub é/empty.dss": "", "compiles.dss": 'Compile "sub é/empty.dss"'}
    bench.load(HEAD + lines, files)
    assert bench.kw() == 77


def test_one_script_included_twice_follows_its_variables(bench):
    files = {"pick.dss": "Redirect @f", "x/a.dss": LOAD, "y/a.dss": "Load.a.kW=5"}
    bench.load(HEAD + "var @f=x/a.dss\nRedirect pick.dss\nvar @f=y/a.dss\nRedirect pick.dss", files)
    assert bench.kw() == 5


def test_wrong_case(bench, case_matters):
    staged = bench.load(HEAD + "Redirect SUB\\LOADS.DSS", {"Sub/Loads.dss": LOAD})
    assert bench.kw() == 77
    assert staged.repaired == case_matters
    assert not case_matters or "Master.dss:4" in staged.findings[0].text


def test_ambiguous_case(bench, case_matters):
    if not case_matters:
        pytest.skip("the file system ignores case")
    with pytest.raises(FeederError, match=r"line 4.*A\.dss or a\.dss"):
        bench.stage(HEAD + "Redirect A.DSS", {"a.dss": LOAD, "A.dss": LOAD})


@pytest.mark.parametrize(
    "lines",
    [
        r'Redirect "Q:\Users\José\Old name\Data\a.dss"',
        "Redirect /home/nobody/feeder/data/a.dss",
        "cd Q:\\Models\\Data\nRedirect a.dss",
        "Set DataPath=Q:\\Models\\Gone\\\nRedirect data\\a.dss",
    ],
)
def test_paths_from_another_machine(bench, lines):
    staged = bench.load(HEAD + lines, {"data/a.dss": LOAD, "a.dss": LOAD.replace("77", "1")})
    assert bench.kw() == 77
    assert staged.repaired and "machine" in staged.findings[0].text


@pytest.mark.parametrize(
    ("encoding", "newline", "end", "repaired"),
    [
        ("utf-8", "\r", "", False),
        ("utf-8-sig", "\r\n", "", False),
        ("utf-16", "\r\n", "", False),
        ("utf-16-le", "\n", "", True),
        ("utf-16-be", "\r\n", "", True),
        ("cp1252", "\r\n", "", True),
        ("utf-8", "\r\n", "\x1a", True),
    ],
)
def test_encodings(bench, encoding, newline, end, repaired):
    text = HEAD + "New Line.m bus1=b bus2=são\nRedirect ação.dss\nMakeBusList\n" + end
    staged = bench.load(text.replace("\n", newline).encode(encoding), {"ação.dss": LOAD})
    assert "são" in bench.engine.ActiveCircuit.AllBusNames
    assert staged.repaired == repaired == bool(staged.findings)


def test_cp1252_in_a_comment_needs_no_repair(bench):
    staged = bench.load("! tensão\n".encode("cp1252") + (HEAD + "New Load.a bus1=são\nMakeBusList").encode())
    assert "são" in bench.engine.ActiveCircuit.AllBusNames
    assert not staged.repaired


SINGLES = b"\0\0\x80?\0\0\0@\0\0@@"
DOUBLES = b"".join(bytes(6) + top for top in (b"\xf0?", b"\0@", b"\x08@"))


@pytest.mark.parametrize(
    ("definition", "content"),
    [
        ("mult=(file=d\\S.txt)", "1\n2\n3\n"),
        ("mult=[File = 'd/s.txt', col=2, header=yes]", "h,p\r\n0,1\r\n0,2\r\n0,3\r\n"),
        ("mult=(file=d/s.txt)", "\ufeff1\r2\r3\r\x1a"),
        ("mult=(file=d/s.txt)", "1\n2\n3\n".encode("utf-16")),
        ("(file=d/s.txt)", "1\n2\n3\n"),
        ("\n! note\n\n~ csv=d/s.txt", "1\n2\n3\n"),
        ("\nLoadshape.s.csvfile=d/s.txt", "1\n2\n3\n"),
        ("\nNew Load.z bus1=b\nEdit Loadshape.s\nm cs=d/s.txt", "1\n2\n3\n"),
        ("\nvar @f=d/s.txt\n~ mult=(file=@f)", "1\n2\n3\n"),
        ("stddev=1 d/s.txt", "1\n2\n3\n"),
        ("pqcsvfile=d/s.txt", "1,0\n2,0\n3,0\n"),
        ("sngfile=d/s.txt", SINGLES),
        ("mult=(sng=d/s.txt)", SINGLES),
        ("mult=(dblfile=d/s.txt)", DOUBLES),
    ],
)
def test_data_files(bench, definition, content):
    bench.load(HEAD + SHAPE + definition, {"d/s.txt": content})
    assert bench.shape() == [1, 2, 3]


def test_array_file_in_an_ordinary_element(bench):
    bench.load(HEAD + "New Capacitor.k bus1=b\n~ kvar=(file=steps.txt)", {"steps.txt": "416\n"})
    assert "416" in bench.get("Capacitor.k.kvar")


def test_coordinates(bench):
    staged = bench.load(HEAD + "MakeBusList\nBusC xy.csv\nLatLongCoords gone.csv", {"xy.csv": "\ufeffb,3,4\n"})
    assert bench.engine.ActiveCircuit.Buses["b"].x == 3
    assert staged.repaired and "gone.csv (Master.dss:6)" in staged.findings[1].text


def test_old_properties(bench):
    staged = bench.load(
        HEAD + "New PVSystem.p bus1=b kVA=100 pctPmpp=80\n~ kvarLimit=30\n"
        "New InvControl.i VV_RefReactivePower=VARMAX_VARS\nNew Storage.s bus1=b\n"
        "New StorageController.k element=Line.l, PFTarget=0.9, kWTarget=12\n"
    )
    assert (bench.get("PVSystem.p.%Pmpp"), bench.get("PVSystem.p.kvarMax")) == ("80", "30")
    assert bench.get("InvControl.i.RefReactivePower") == "VARMAX"
    assert bench.get("StorageController.k.kWTarget") == "12"
    assert staged.repaired and "3 places, first at Master.dss:4" in staged.findings[0].text
    assert "PFTarget" in staged.findings[1].text


@pytest.mark.parametrize(
    "lines",
    [
        "Show voltages\nsh currents\nExp powers\nPlot profile\nHelp\nVisualize powers Line.l\nFileEdit x.txt",
        "Save circuit dir=../saved\nDump\nAlignFile Master.dss\nDistribute kW=5\nCvrtLoadshapes\nEstimate",
        "DOScmd echo",
        '"export" voltages\ncommand=export voltages\nvar @c=export\n@c voltages',
        "Set Editor=nothing ShowExport=yes\nSet DataPath=results\nSet casename=../up",
        "Set demand=true, DIVerbose=true, overloadreport=y voltexc=y\nSolve mode=daily number=2\nCloseDI",
        "Solve tracecontrol=yes log=yes recorder=yes querylog=yes\n? Load.a.kW",
        SHAPE + "mult=(1 2 3) action=sngsave\n~ a=d\nLoadshape.s.action=dblsave\naction=s\ns.action=d",
        "New Generator.g bus1=b kW=1 debugtrace=yes\nBatchEdit Generator..* debug=true\nSolve",
        "EnergyMeter.m.action=zonedump\nEdit EnergyMeter.m Line.l 1 save",
        "New Generator.g bus1=b kW=1 ShaftModel=shaft.dll",
        "NewActor\nSet parallel=yes\nSolveAll\nWait",
    ],
)
def test_nothing_is_written_or_launched(bench, lines):
    staged = bench.load(HEAD + LOAD + "New EnergyMeter.m Line.l 1\nSolve\n" + lines)
    assert staged.findings
    assert bench.kw() == 77


def test_what_surrounds_a_dropped_setting_still_applies(bench):
    bench.load(HEAD + "Set maxiter=31, editor=x, 0.002 loadmult=0.5\n" + SHAPE + "mult=(2 4 8) act=normalize")
    solution = bench.engine.ActiveCircuit.Solution
    assert (solution.MaxIterations, solution.Tolerance, solution.LoadMult) == (31, 0.002, 0.5)
    assert bench.shape() == [0.25, 0.5, 1]


@pytest.mark.parametrize("lines", ["Show voltages", "New Load.z bus1=b\nDump Load.a"])
def test_continuation_after_a_skipped_command(bench, lines):
    bench.stage(HEAD + LOAD + f"Solve\n{lines}\n~ kW=5\n")
    for path in (bench.master, bench.staged.master):
        bench.run(path)
        assert bench.kw() == 5


def test_comments_are_not_commands(bench):
    comments = "/* a\nRedirect x\nShow y */ Redirect x\n/*/\n! Redirect x\n // csvfile=x\n"
    staged = bench.load(HEAD + comments + LOAD.strip() + " ! (file=x)\n/* never closed\nRedirect x")
    assert bench.kw() == 77
    assert not staged.findings


def test_circuit_name_cannot_leave_the_folder(bench):
    staged = bench.load(HEAD.replace("Circuit.c", "object=Circuit.../../up"))
    assert bench.engine.ActiveCircuit.Name == "______up"
    assert "Renamed" in staged.findings[0].text


def test_fragment_loads_on_top_of_a_circuit(bench):
    staged = bench.stage("Redirect a.dss", {"a.dss": LOAD})
    for line in HEAD.splitlines():
        bench.engine.Text.Command = line
    bench.engine.Text.Command = f'Redirect "{staged.master}"'
    assert bench.kw() == 77


@pytest.mark.skipif(sys.platform == "win32", reason="folder permissions are POSIX")
def test_read_only_folder(bench, tmp_path):
    bench.stage(HEAD + LOAD + "Solve\nExport voltages")
    bench.folder.chmod(0o555)
    (tmp_path / "second").mkdir()
    try:
        bench.run(stage(bench.master, tmp_path / "second").master)
    finally:
        bench.folder.chmod(0o755)
    assert os.listdir(bench.folder) == ["Master.dss"]


@pytest.mark.parametrize(
    ("master", "files", "message"),
    [
        ("", {}, "empty"),
        ("! a\n/* b\nc */\n // d\n", {}, "only comments"),
        (bytes(range(256)) * 4, {}, "binary"),
        (HEAD + "Redirect lods.dss", {"loads.dss": ""}, r"Master.dss, line 4: .*lods.dss.*Did you mean loads.dss"),
        (HEAD + "Redirect a.dss", {"a.dss": "\n" + SHAPE + "mult=(file=no.csv)"}, r"a.dss, line 2: .*no.csv"),
        (HEAD + "Redirect d", {"d/a.dss": ""}, "line 4: .*folder"),
        (HEAD + "Redirect", {}, "line 4: Redirect names no file"),
        (HEAD + "Redirect Master.dss", {}, "Master.dss:4 -> Master.dss"),
        ("Redirect a.dss", {"a.dss": "\nCompile b.dss", "b.dss": "red a.dss"}, "cycle: a.dss:2 -> b.dss:1 -> a.dss"),
        (HEAD + "New Generator.g bus1=b\n~ UserModel=mine.dll", {}, "line 5: UserModel"),
    ],
    ids=lambda value: str(value)[-20:].encode("unicode_escape").decode(),
)
def test_refusals(bench, master, files, message):
    with pytest.raises(FeederError, match=message):
        bench.stage(master, files)


def test_master_is_missing_or_a_folder(tmp_path):
    with pytest.raises(FeederError, match="Cannot find"):
        stage(tmp_path / "no.dss", tmp_path)
    with pytest.raises(FeederError, match="is a folder"):
        stage(tmp_path, tmp_path)


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (store, "MAX_FILE_BYTES"),
        (store, "MAX_TOTAL_BYTES"),
        (store, "MAX_FILES"),
        (scripts, "MAX_DEPTH"),
        (scripts, "MAX_INCLUDES"),
    ],
)
def test_limits(bench, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(FeederError, match="limit"):
        bench.stage("Redirect a.dss", {"a.dss": "Redirect b.dss", "b.dss": LOAD})


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("New Load.a bus1=b colour=red", "rejects colour=red: Unknown parameter"),
        ("New Load.a bus1=b kW=lots", "rejects kW=lots"),
        ("New PVSystem.p bus1=b Mode=7", "rejects Mode=7"),
        ("Frobnicate", "Unknown Command"),
        (SHAPE + "mult=(file=words.csv)", "words.csv"),
    ],
)
def test_explain_names_the_original(bench, line, cause):
    files = {"sub/Part é.dss": f"/* a\r\nb */\r\nPlot\r\n{line}\r\n".encode("utf-16"), "sub/words.csv": "a\nb\nc\n"}
    text = bench.explained(HEAD + 'Redirect "sub/Part é.dss"', files)
    assert text.startswith(f"{bench.folder / 'sub' / 'Part é.dss'}, line 4: ")
    assert cause in text
    assert "scratch" not in text and "\n" not in text and not re.search(r"_[0-9a-f]{8}\.", text)


def test_explain_without_a_location(bench):
    staged = bench.stage(HEAD)
    assert staged.explain("(#1) Odd") == f"{bench.master}: OpenDSS rejects the feeder: Odd (error 1)."


@pytest.mark.parametrize("master", ["ieee123-wrong-case/IEEE123Master_fixedVR.dss", "smartds-old-property/Master.dss"])
def test_public_feeders_that_need_repair(shared, bench, tmp_path, master):
    bench.run(stage(shared / "feeders" / master, tmp_path).master)
    assert bench.engine.ActiveCircuit.NumCktElements > 100


def test_public_feeder_with_a_bad_property(shared, bench, tmp_path):
    staged = stage(shared / "feeders/ieee9500-bad-property/Master-unbal-initial-config.dss", tmp_path)
    with pytest.raises(DSSException) as error:
        bench.run(staged.master)
    assert "Generators.dss, line 7: OpenDSS rejects Mode=7" in staged.explain(str(error.value))
