"""A feeder's files, staged and loaded in an engine."""

import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from .._records.errors import EngineError, FeederError
from .._records.feeder import Feeder
from .process.circuits import Circuits, in_background
from .process.engine import Engine, borrowed_engine
from .solving.commands import quoted, restore
from .staging import Staged, drop_unused, stage

_LARGE_BYTES = 150_000
"""A feeder with more text than this takes longer to load than a second engine takes to start."""


class Model:
    """The master file and any added ones. `circuits.fresh` brings the circuit back exactly as they leave it."""

    def __init__(
        self,
        engine: Engine,
        spare: Future[Engine] | None,
        files: Sequence[Path],
        staged: Sequence[Staged],
        scratch: Path,
        *,
        all_capacitors: bool,
        first_hour: float = 0.0,
    ) -> None:
        self.files, self.staged, self.engine_version = tuple(files), tuple(staged), engine.version
        self._scratch = scratch
        self.frequency_hz = 60.0
        self.notices = [notice for copy in staged for notice in copy.notices]
        self.circuits = Circuits(engine, spare, self._load)
        self.circuits.load_ahead()
        self._load(engine)
        solution_hz, source_hz = engine.call("frequencies_hz")
        if solution_hz != source_hz:
            self.frequency_hz = source_hz
            self.notices.append(f"The base frequency is set to the source's {source_hz:g} Hz, which the model omits.")
            self.circuits.load_ahead()
            self._load(engine)
        if long_run := any(copy.short_master for copy in staged):
            self._load(engine, in_full=True)
        try:
            self.feeder: Feeder = engine.call("survey", all_capacitors)
        except EngineError as error:
            raise FeederError(staged[0].explain(str(error))) from None
        if not any(self.feeder.phase_nodes(source) for source in self.feeder.sources):
            raise FeederError(
                f"{files[0]}: no bus has voltage. Look for a disabled source, or an element alone on a bus."
            )
        if long_run:  # later loads cut the run short, and are told where it ends
            found = self.feeder
            self.feeder = replace(
                found, resets=(*found.resets, *restore(found, None, found.loaded_state), *found.memory)
            )
        self.feeder = self.feeder.in_season(first_hour)
        self.notices += self.feeder.notices

    @property
    def sha256(self) -> dict[str, str]:
        return {path: digest for copy in self.staged for path, digest in copy.sha256.items()}

    def _load(self, engine: Engine, in_full: bool = False) -> None:
        """Each engine has its own folder for what the master writes. It may be called from another thread."""
        folder = self._scratch / f"engine-{engine.process.pid}"
        folder.mkdir(exist_ok=True)
        for k, copy in enumerate(self.staged):
            redirect = f"Redirect {quoted(str(copy.master if in_full else copy.short_master or copy.master))}"
            try:
                if k == 0:
                    engine.call("load", str(folder), [f"Set DefaultBaseFrequency={self.frequency_hz:g}", redirect])
                else:
                    engine.call("send", [redirect])
            except EngineError as error:
                raise FeederError(copy.explain(str(error))) from None


@contextmanager
def open_model(files: Sequence[Path], *, all_capacitors: bool = False, first_hour: float = 0.0) -> Iterator[Model]:
    """`first_hour` of the year chooses among seasonal ratings."""
    with tempfile.TemporaryDirectory(prefix="tiepoint-", ignore_cleanup_errors=True) as folder:
        scratch, staged = Path(folder), []
        for k, file in enumerate(files):
            (scratch / str(k)).mkdir()
            staged.append(stage(file, scratch / str(k)))
        large = sum(file.stat().st_size for file in scratch.rglob("*") if file.is_file()) > _LARGE_BYTES
        with borrowed_engine(reuse=not large) as engine, ExitStack() as stack:
            spare = None
            if large:
                second = stack.enter_context(closing(Engine()))
                spare = in_background(second.begin)
            drop_unused(scratch.rglob("*.dss"))
            yield Model(engine, spare, files, staged, scratch, all_capacitors=all_capacitors, first_hour=first_hour)
