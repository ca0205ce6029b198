"""A feeder loaded for study: its model, its switches and its profile."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import h5py

from ..._opendss.model import Model
from ..._opendss.solving.session import EngineSession
from ..._records.area import Tie
from ..._records.arrays import Bools
from ..._records.errors import InputError
from ..._records.feeder import Feeder
from ..._records.options import FeederSource, Options, StrPath
from ..._records.profile import Profile
from ..._results.provenance import OPEN_CIRCUIT, saved_circuit, stand_in, stored_masters, stored_ties
from ..._results.reader import Result, open_result
from ..._search.surrogate.cache import SurrogateCache
from ..._topology.layout import Layout
from ..._topology.reliability.indices import Reliability
from ..._topology.selection import select_switches
from .area_names import in_area_names
from .feeder_warnings import feeder_notices
from .masters import given_ties, master_paths, open_masters
from .permissions import manual_switches, named_lines, split_locks
from .reliability import feeder_reliability
from .side_inputs import side_file_hashes, study_profile, switch_choice


@dataclass(frozen=True, eq=False)
class Study:
    options: Options
    model: Model
    layout: Layout
    session: EngineSession
    profile: Profile | None
    notices: list[str]
    manual: Bools
    """The switches that have no remote control."""
    locked_devices: frozenset[str]
    """Regulators and capacitors that stay under their own controls."""
    protective: frozenset[str] = frozenset()
    """The lines that clear faults, besides the model's own fuses, reclosers and relays."""
    cache: SurrogateCache = field(default_factory=SurrogateCache)
    """What the search keeps from one day to the next."""

    @property
    def feeder(self) -> Feeder:
        return self.model.feeder

    @cached_property
    def reliability(self) -> Reliability:
        """The evaluator of SAIFI, SAIDI and energy not supplied, with each load at its nominal kW."""
        return feeder_reliability(self.feeder, self.layout, self.session.feeders.heads, self.options, self.protective)

    @property
    def sha256(self) -> dict[str, str]:
        return self.model.sha256 | side_file_hashes(self.options)


def model_files(feeder: StrPath | Sequence[StrPath], options: Options) -> list[Path]:
    return [*master_paths(feeder), *(Path(file).absolute() for file in options.add)]


@contextmanager
def open_study(feeder: FeederSource | Result, options: Options) -> Iterator[Study]:
    """Load a feeder for study. A result, or its file, stands for the feeder that it was made from."""
    with ExitStack() as stack:
        masters, ties, copy_notices = _masters(feeder, stack)
        model = stack.enter_context(open_masters(masters, given_ties(options) or ties, options))
        options = in_area_names(model.feeder, options)
        model.notices[:0] = copy_notices
        locked_devices, line_locks = split_locks(model.feeder, options.lock)
        layout, notices = _layout(model.feeder, options, line_locks)
        profile = study_profile(model.feeder, options)
        notices = [*model.notices, *notices, *feeder_notices(model.feeder), *(profile.notices if profile else ())]
        manual = manual_switches(model.feeder, layout, options.remote)
        protective = named_lines(model.feeder, options.protective, "--protective")
        session = EngineSession(model, layout.switches)
        yield Study(options, model, layout, session, profile, notices, manual, locked_devices, protective)


def _masters(feeder: FeederSource | Result, stack: ExitStack) -> tuple[list[Path], tuple[Tie, ...], tuple[str, ...]]:
    """Return the files to load, which last as long as `stack`, the ties that a result brings, and any doubts."""
    if isinstance(feeder, str | os.PathLike | Sequence):
        paths = master_paths(feeder)
        if not (results := list(filter(is_result_file, paths))):
            return paths, (), ()
        if len(paths) > 1:
            raise InputError(f"{results[0]} is a result. An area takes masters only, and a result stands alone.")
        feeder = open_result(paths[0])
    ties = stored_ties(feeder.provenance) if isinstance(feeder, Result) else ()
    notices: tuple[str, ...] = ()
    if isinstance(feeder, Result):
        if (script := saved_circuit(feeder.provenance)) is None:
            return [*map(Path, stored_masters(feeder.provenance))], ties, ()
    else:
        from ..._opendss.open_circuit.live import (
            save_circuit,  # a study of files never loads the engine into this process
        )

        saved = save_circuit(feeder)
        script, notices = saved.script.encode(), saved.notices
    master = stack.enter_context(stand_in(OPEN_CIRCUIT))
    master.write_bytes(script)
    return [master], ties, notices


def is_result_file(path: Path) -> bool:
    try:
        return bool(h5py.is_hdf5(path))
    except (OSError, ValueError):  # whoever reads it next says what is wrong
        return False


def _layout(feeder: Feeder, options: Options, locks: list[str]) -> tuple[Layout, list[str]]:
    choice = switch_choice(feeder, options)

    def select() -> tuple[Layout, list[str]]:
        return select_switches(feeder, choice, options, locks)

    layout, notices = select()
    # A plan opens or closes all the phases of a partly open switch, unless it is locked.
    if options.no_switching and (partly := [switch.name for switch in layout.switches if switch.partly_open]):
        locks += partly
        return select()
    return layout, notices
