"""A feeder's files, staged and loaded in an engine."""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from copy import copy as shallow_copy
from dataclasses import replace
from pathlib import Path

from .._records.area import Tie
from .._records.codes import Code
from .._records.errors import EngineError, FeederError
from .._records.feeder import Feeder
from .._records.findings import Finding
from .._records.folders import scratch_folder
from .._records.run import Admittances
from .._records.state import StateOrders
from .process.circuits import Circuits, in_background
from .process.engine import LARGE_BYTES, Engine, borrowed_engine, idle_or_new
from .solving.commands import quoted, restore
from .staging import Staged, drop_unused, stage
from .staging.crash import explain_crash
from .staging.reading import commented_switches, text_in_order
from .text_checks import comment_findings, with_reclosed_lines

_NEW_CIRCUIT = re.compile(rb"""(?im)^[ \t]*new[ \t,]+(?:object[ \t]*=[ \t]*)?["']?circuit\.""")


class Model:
    """The master file and any added ones. `circuits.fresh` brings the circuit back exactly as they leave it."""

    def __init__(
        self,
        engine: Engine,
        spare: Future[Engine] | None,
        files: Sequence[Path],
        staged: Sequence[Staged],
        scratch: Path,
    ) -> None:
        self.files, self.staged, self.engine_version = tuple(files), tuple(staged), engine.version
        self.masters = self.files[:1]
        """Several in an area, whose first file and copy stand for them all."""
        self.ties: tuple[Tie, ...] = ()
        self.tie_commands: tuple[str, ...] = ()
        """What follows a single master, to give it the `ties`."""
        self._scratch = scratch
        self.frequency_hz = 60.0
        self.findings = [finding for copy in staged for finding in copy.findings]
        self.circuits = Circuits(engine, spare, self._load)
        self._state = StateOrders()
        self._catching_up: tuple[str, ...] = ()
        self._load_at_intended_frequency(engine)
        long_run = any(copy.short_master for copy in staged)
        if long_run:
            self._load(engine, in_full=True)
        queued_actions = engine.call("queued_actions")
        self.feeder = self._survey(engine)
        self.admittances: tuple[object, Future[Admittances]] | None = None
        """The last that were read from this model, after what they were read for."""
        if not any(self.feeder.phase_nodes(source) for source in self.feeder.sources):
            raise FeederError(
                f"{files[0]}: no bus has voltage. Look for a disabled source, or an element alone on a bus."
            )
        if queued_actions:
            self.feeder = replace(self.feeder, queued_actions=queued_actions)
        if long_run:  # later loads cut the run short, and are told where it ends
            found = self.feeder
            self._catching_up = (*restore(found, None, found.loaded_state), *found.memory)
            self.feeder = replace(found, resets=(*found.resets, *self._catching_up))
        text = text_in_order([copy.master for copy in staged])
        self.feeder = with_reclosed_lines(self.feeder, text)
        self.commented = commented_switches(text)
        self.findings += [*self.feeder.findings, *comment_findings(self.feeder, self.commented)]

    @property
    def sha256(self) -> dict[str, str]:
        return {path: digest for copy in self.staged for path, digest in copy.sha256.items()}

    def in_state(self, orders: StateOrders) -> "Model":
        """Return the model as these orders leave it, surveyed anew. The two share their engines."""
        before, other = self.feeder, shallow_copy(self)
        other._catching_up = ()
        other._state = StateOrders(
            joins=(*self._state.joins, *orders.joins),
            settings=(*self._catching_up, *self._state.settings, *orders.settings),
            branches=self._state.branches | orders.branches,
        )
        other.admittances = None
        surveyed = other._survey(self.circuits.fresh())
        # No survey finds what the joining of an area, or a table of ties, has added to the record.
        flagged = {branch.name for branch in before.branches if branch.flagged}
        other.feeder = replace(
            surveyed,
            name=before.name,
            mode=before.mode,
            locked=before.locked,
            doubtfully_closed=before.doubtfully_closed - orders.branches,
            protectors=before.protectors,
            guarded=before.guarded,
            switched_by=before.switched_by,
            failure_data=before.failure_data,
            queued_actions=before.queued_actions,
            area=before.area and before.area.with_buses(before.buses, surveyed.buses),
            branches=tuple(
                b if b.flagged or b.name not in flagged else replace(b, flagged=True) for b in surveyed.branches
            ),
        )
        outdated = {finding for finding in before.findings if finding not in surveyed.findings}
        if other.feeder.doubtfully_closed:
            outdated = {finding for finding in outdated if finding.code is not Code.RECLOSED_BY_CONTROL}
        other.findings = [finding for finding in self.findings if finding not in outdated]
        other.findings += [finding for finding in surveyed.findings if finding not in before.findings]
        return other

    def survey_again(self) -> None:
        """Bring the engine in use back to the state in which the survey left it, unless it still is."""
        if self.circuits.surveyed_by is not self:
            self._survey(self.circuits.fresh())

    def _survey(self, engine: Engine) -> Feeder:
        stated = {name: control for copy in self.staged for name, control in copy.stated_controls.items()}
        try:
            feeder: Feeder = engine.call("survey", stated, self._state, [copy.master for copy in self.staged])
        except EngineError as error:
            raise self._refusal(engine, self.staged[0], error) from None
        self.circuits.surveyed_by = self
        return feeder

    def _load_at_intended_frequency(self, engine: Engine) -> None:
        """Load the feeder, and load it again if it turns out to need another base frequency from its first line on."""
        self.circuits.load_ahead()
        self._load(engine)
        intended_hz = engine.call("intended_frequency_hz", self.frequency_hz)
        if intended_hz == self.frequency_hz:
            return
        self.frequency_hz = intended_hz
        self.findings.append(
            Finding(
                Code.FREQUENCY_SET,
                f"The base frequency is set to {intended_hz:g} Hz before the model is loaded, because the model "
                "states it late or only on its source.",
            )
        )
        self.circuits.load_ahead()
        self._load(engine)
        solution_hz, source_hz = engine.call("frequencies_hz")
        if solution_hz != source_hz:
            raise FeederError(
                f"{self.files[0]}: the source runs at {source_hz:g} Hz and the solution at {solution_hz:g} Hz, so no "
                "bus has voltage. State one frequency, with Set DefaultBaseFrequency before New Circuit."
            )

    def _load(self, engine: Engine, in_full: bool = False) -> None:
        """Load the files into an engine, with a folder of its own for what they write. Any thread may call this."""
        folder = self._scratch / f"engine-{engine.process.pid}"
        folder.mkdir(exist_ok=True)
        frequency_hz = self.frequency_hz
        engine.loads += 1
        for k, copy in enumerate(self.staged):
            redirect = f"Redirect {quoted(str(copy.master if in_full else copy.short_master or copy.master))}"
            try:
                if k == 0:
                    engine.call("load", str(folder), [f"Set DefaultBaseFrequency={frequency_hz:g}", redirect])
                else:
                    engine.call("send", [redirect])
            except EngineError as error:
                # At the wrong frequency every voltage is 0, which can make the master's own Solve fail.
                if engine.alive and engine.call("intended_frequency_hz", frequency_hz) != frequency_hz:
                    return
                raise self._refusal(engine, copy, error) from None

    def _refusal(self, engine: Engine, copy: Staged, error: EngineError) -> FeederError:
        """Return the error to raise when the engine rejects a file, or crashes on it."""
        # A process that was stopped from outside, as at the end of a study, is no fault of the feeder's.
        crashed = not engine.alive and not engine.killed
        return FeederError((crashed and explain_crash(self.staged, self.frequency_hz)) or copy.explain(str(error)))


@contextmanager
def open_model(files: Sequence[Path], *, is_kept: bool = False) -> Iterator[Model]:
    """Copy the files and load them. `is_kept` says that the model will serve many studies."""
    with scratch_folder() as scratch:
        staged = stage_files(files, scratch)
        with engines_for(scratch, is_kept=is_kept) as (engine, spare):
            drop_unused(scratch.rglob("*.dss"))
            model = Model(engine, spare, files, staged, scratch)
            with closing(model.circuits):
                yield model


def stage_files(files: Sequence[Path], scratch: Path, *, masters: int = 1) -> list[Staged]:
    """Copy each file into a folder of its own in `scratch`. The files after the masters only add elements."""
    staged = []
    for k, file in enumerate(files):
        (folder := scratch / str(k)).mkdir()
        staged.append(stage(file, folder))
        if k >= masters and any(_NEW_CIRCUIT.search(copy.read_bytes()) for copy in folder.glob("*.dss")):
            raise FeederError(
                f"--add {file} defines a circuit of its own, which would replace the feeder. To study several masters "
                "as one area, give each as a FEEDER: in Python as a list, and in a batch under the key area."
            )
    return staged


@contextmanager
def engines_for(scratch: Path, *, is_kept: bool = False) -> Iterator[tuple[Engine, Future[Engine] | None]]:
    """Yield an engine for the files in `scratch` and, if they are large, a second one that is starting."""
    large = sum(file.stat().st_size for file in scratch.rglob("*") if file.is_file()) > LARGE_BYTES
    with borrowed_engine(reuse=not (large or is_kept)) as engine, ExitStack() as stack:
        yield engine, in_background(stack.enter_context(closing(idle_or_new())).begin) if large else None
