"""A feeder loaded for study: its model, its switches and its profile."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py

from .._inputs.examples import resolve_feeder
from .._inputs.profile import read_profile
from .._inputs.switch_list import read_switch_list
from .._opendss.model import Model, open_model
from .._records.errors import InputError
from .._records.feeder import Feeder
from .._records.options import SWITCH_CHOICES, FeederSource, Options, StrPath
from .._records.profile import Profile
from .._records.wording import counted, listed
from .._results.provenance import OPEN_CIRCUIT, saved_circuit, side_files, stand_in
from .._results.reader import Result, open_result
from .._topology.layout import Layout
from .._topology.selection import select_switches


@dataclass(frozen=True, eq=False)
class Study:
    options: Options
    model: Model
    layout: Layout
    profile: Profile | None
    notices: list[str]

    @property
    def feeder(self) -> Feeder:
        return self.model.feeder

    @property
    def sha256(self) -> dict[str, str]:
        return self.model.sha256 | side_file_hashes(self.options)


def model_files(feeder: StrPath, options: Options) -> list[Path]:
    return [resolve_feeder(feeder), *(Path(file).absolute() for file in options.add)]


def side_file_hashes(options: Options) -> dict[str, str]:
    """The profile and the switch list."""
    paths = map(Path, side_files(options).values())
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()}


@contextmanager
def open_study(feeder: FeederSource | Result, options: Options) -> Iterator[Study]:
    """A result, or its file, stands for the feeder that it was made from."""
    with ExitStack() as stack:
        master, copy_notices = _master(feeder, stack)
        model = stack.enter_context(open_model(model_files(master, options)))
        model.notices[:0] = copy_notices
        layout, notices = _layout(model.feeder, options)
        profile = _profile(model.feeder, options)
        notices = [*model.notices, *notices, *_feeder_notices(model.feeder), *(profile.notices if profile else ())]
        yield Study(options, model, layout, profile, notices)


def _master(feeder: FeederSource | Result, stack: ExitStack) -> tuple[StrPath, tuple[str, ...]]:
    """The file to load, which lasts as long as `stack`, and any doubts about it."""
    if isinstance(feeder, str | os.PathLike):
        if not is_result_file(path := resolve_feeder(feeder)):
            return path, ()
        feeder = open_result(path)
    notices: tuple[str, ...] = ()
    if isinstance(feeder, Result):
        if (script := saved_circuit(feeder.provenance)) is None:
            return feeder.provenance["files"][0], ()
    else:
        from .._opendss.live import save_circuit  # a study of files never loads the engine into this process

        saved = save_circuit(feeder)
        script, notices = saved.script.encode(), saved.notices
    master = stack.enter_context(stand_in(OPEN_CIRCUIT))
    master.write_bytes(script)
    return master, notices


def is_result_file(path: Path) -> bool:
    try:
        return bool(h5py.is_hdf5(path))
    except (OSError, ValueError):  # whoever reads it next says what is wrong
        return False


def _layout(feeder: Feeder, options: Options) -> tuple[Layout, list[str]]:
    choice: str | set[str] = str(options.switches)
    if choice not in SWITCH_CHOICES:
        if not Path(options.switches).is_file():
            raise InputError(f"--switches takes auto, flagged, all or a file, and there is no file {options.switches}.")
        choice = set(read_switch_list(Path(options.switches), [line.name for line in feeder.lines]))
    layout, notices = select_switches(feeder, choice, locks=options.lock, outages=options.outage)
    # A plan opens or closes all the phases of a partly open switch, unless it is locked.
    if options.no_switching and (partly := [switch.name for switch in layout.switches if switch.partly_open]):
        return select_switches(feeder, choice, locks=[*options.lock, *partly], outages=options.outage)
    return layout, notices


def _profile(feeder: Feeder, options: Options) -> Profile | None:
    if options.profile is None:
        return None
    elements = [device.name for device in (*feeder.loads, *feeder.pv, *feeder.generators)]
    sources = [source.name.partition(".")[2] for source in feeder.sources]
    return read_profile(Path(options.profile), elements=elements, sources=sources)


def _feeder_notices(feeder: Feeder) -> list[str]:
    notices = []
    if unfed := [load for load in feeder.loads if not feeder.phase_nodes(load)]:
        notices.append(
            f"{counted(len(unfed), 'load')} ({sum(load.kw for load in unfed):.1f} kW) without supply as the feeder "
            f"stands, and left so: {listed(load.name for load in unfed)}."
        )
    if len(feeder.sources) > 1:
        notices.append(f"The {len(feeder.sources)} sources count as one root, so the plan never joins two of them.")
    if feeder.protection:
        notices.append(
            f"Protection is switched off for the plan, and its settings are not checked: {listed(feeder.protection)}."
        )
    if not feeder.controls_act and (feeder.regulators or feeder.switched_capacitors):
        notices.append("The model sets ControlMode=off, so taps and capacitors stay where they are.")
    return notices
