"""A feeder's files, staged and loaded in an engine."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .._records.errors import EngineError, FeederError
from .._records.feeder import Feeder
from .commands import quoted
from .engine import Engine, borrowed_engine
from .staging import Staged, stage


class Model:
    """The master file and any added ones. `reload` brings the circuit back exactly as they leave it."""

    def __init__(self, engine: Engine, files: Sequence[Path], staged: Sequence[Staged], scratch: Path) -> None:
        self.engine, self.files, self.staged = engine, tuple(files), tuple(staged)
        self._scratch = scratch
        self.frequency_hz = 60.0
        self.notices = [notice for copy in staged for notice in copy.notices]
        self.reload()
        solution_hz, source_hz = engine.call("frequencies_hz")
        if solution_hz != source_hz:
            self.frequency_hz = source_hz
            self.notices.append(f"The base frequency is set to the source's {source_hz:g} Hz, which the model omits.")
            self.reload()
        try:
            self.feeder: Feeder = engine.call("survey")
        except EngineError as error:
            raise FeederError(staged[0].explain(str(error))) from None
        if not any(self.feeder.phase_nodes(source) for source in self.feeder.sources):
            raise FeederError(
                f"{files[0]}: no bus has voltage. Look for a disabled source, or an element alone on a bus."
            )
        self.notices += self.feeder.notices

    @property
    def sha256(self) -> dict[str, str]:
        return {path: digest for copy in self.staged for path, digest in copy.sha256.items()}

    def reload(self) -> None:
        for k, copy in enumerate(self.staged):
            redirect = f"Redirect {quoted(str(copy.master))}"
            try:
                if k == 0:
                    frequency = f"Set DefaultBaseFrequency={self.frequency_hz:g}"
                    self.engine.call("load", str(self._scratch), [frequency, redirect])
                else:
                    self.engine.call("send", [redirect])
            except EngineError as error:
                raise FeederError(copy.explain(str(error))) from None


@contextmanager
def open_model(files: Sequence[Path]) -> Iterator[Model]:
    with tempfile.TemporaryDirectory(prefix="tiepoint-", ignore_cleanup_errors=True) as folder:
        scratch, staged = Path(folder), []
        for k, file in enumerate(files):
            (scratch / str(k)).mkdir()
            staged.append(stage(file, scratch / str(k)))
        with borrowed_engine() as engine:
            yield Model(engine, files, staged, scratch)
