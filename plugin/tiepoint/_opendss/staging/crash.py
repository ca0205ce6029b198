"""Finds the line of a feeder on which OpenDSS crashes, by running its copy again in disposable processes."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from typing import NamedTuple

from ..._records.errors import EngineError
from ..._records.state import StateOrders
from ..process.engine import Engine
from ..solving.commands import quoted
from . import messages
from .journal import Place
from .staged import Staged

_TRIAL = ("Set mode=daily", "Set maxiterations=2", "Solve number=1", "Clear")
"""The commands to run after loading, since a bad definition may crash only when it is solved or freed."""


class _Command(NamedTuple):
    text: str
    place: Place
    folder: str


def explain_crash(staged: Sequence[Staged], frequency_hz: float) -> str | None:
    """Return a message that names the line at fault, or None if the crash does not happen again."""
    commands = [command for copy in staged for command in _commands(copy, copy.master.name)]
    crashed_at = _crash_position(commands, frequency_hz)
    if crashed_at is None:
        return None
    # An element is tried with all its continuation lines, since half a definition may crash for that reason alone.
    starts = [k for k, command in enumerate(commands[: crashed_at + 1]) if not (k and _continues(command.text))]
    if _crash_position(commands[: starts[-1]], frequency_hz) is None:
        return messages.crash(commands[crashed_at if crashed_at < len(commands) else starts[-1]].place)
    sound, crashing = 0, len(starts) - 1
    while crashing - sound > 1:
        middle = (sound + crashing) // 2
        if _crash_position(commands[: starts[middle]], frequency_hz) is None:
            sound = middle
        else:
            crashing = middle
    return messages.crash(commands[starts[sound]].place)


def _commands(copy: Staged, name: str) -> Iterator[_Command]:
    """Yield the commands of one script of the copy, with those of the scripts that it includes in their place."""
    text = (copy.master.parent / name).read_text(encoding="utf-8", errors="replace")
    for number, line in enumerate(text.split("\n"), 1):
        if (included := line.removeprefix("Redirect ")) != line and included in copy.originals:
            yield from _commands(copy, included)
        elif line.strip() and not line.lstrip().startswith(("!", "//")):
            yield _Command(line, Place(copy.originals[name], number), str(copy.master.parent))


def _continues(command: str) -> bool:
    return command.lstrip().lower().startswith(("~", "more ", "m "))


def _crash_position(commands: Sequence[_Command], frequency_hz: float) -> int | None:
    """Run the commands in a new engine, and return the position of the one that crashes it.

    The result is `len(commands)` if only the survey or `_TRIAL` crashes it, and None if nothing does.
    """
    with closing(Engine().begin()) as engine:

        def survives(*texts: str) -> bool:
            for text in texts:
                with suppress(EngineError):
                    engine.call("send", [text])
                if not engine.alive:
                    return False
            return True

        survives(f"Set DefaultBaseFrequency={frequency_hz:g}")
        folder = ""
        for k, command in enumerate(commands):
            if command.folder != folder:  # the copies of data files lie beside those of the scripts
                folder = command.folder
                survives(f"Set DataPath={quoted(folder)}")
            if not survives(command.text):
                return k
        with suppress(EngineError):
            engine.call("survey", {}, StateOrders(), [])
        return None if engine.alive and survives(*_TRIAL) else len(commands)
