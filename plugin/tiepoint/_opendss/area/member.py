"""Loads one master of an area alone in the engine, and records what joining needs to know about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..._records.area import Tie
from ..._records.codes import Code
from ..._records.errors import FeederError
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..model import Model
from ..process.engine import Engine
from ..solving.commands import quoted
from ..staging import Staged
from ..staging.reading import CommentedSwitch
from .outline import Outline, without_prefix
from .schema import Schema
from .settings import OwnSettings
from .statements import Script
from .verification import Solution, controlled_units, solve_for_comparison


@dataclass(frozen=True, eq=False)
class Member:
    """One master of an area, with all that was read from it while it was loaded alone."""

    outline: Outline
    feeder: Feeder
    staged: Staged
    findings: tuple[Finding, ...]
    script: Script
    opened: tuple[str, ...]
    """The commands that open the lines which `--ties` names."""
    settings: OwnSettings
    solution: Solution | None
    solution_without_der: Solution | None
    """The same without the units whose output OpenDSS settles by iteration, if it has any."""
    commented: list[CommentedSwitch]


def load_member(
    engine: Engine, path: Path, label: str, staged: Staged, schema: Schema, ties: Sequence[Tie], scratch: Path
) -> Member:
    """Load a staged master with its `ties` open, and read all that joining needs. The engine writes into `scratch`."""
    try:
        script = Script(staged.master, schema)
    except FeederError as error:
        raise FeederError(f"{path}: {error}") from None
    names = (own_line(tie, label) for tie in ties)
    opened = tuple(f"Open {quoted(f'Line.{name}')} 1" for name in names if name in script.objects["line"])
    append_commands(staged, opened)
    script.read(opened)
    renew_context(engine)
    model = Model(engine, None, [path], [staged], scratch)
    feeder, units = model.feeder, controlled_units(model.feeder)
    return Member(
        outline=Outline.of(label, path, feeder, script),
        feeder=feeder,
        staged=staged,
        findings=tuple(finding for finding in model.findings if finding.code is not Code.TIES_IN_COMMENTS),
        script=script,
        opened=opened,
        settings=OwnSettings.read(engine, label, feeder, script),
        solution=solve_for_comparison(engine, feeder),
        solution_without_der=solve_for_comparison(engine, feeder, units) if units else None,
        commented=model.commented,
    )


def renew_context(engine: Engine) -> None:
    """Give the engine a new context, since some of the previous master's settings would survive Clear."""
    engine.call("end")
    engine.call("begin")


def own_line(tie: Tie, label: str) -> str:
    """Return the name that a tie would have among this master's lines."""
    name = tie.name.lower().removeprefix("line.")
    return (without_prefix(name, label) or name).removeprefix("line.")


def append_commands(staged: Staged, commands: Sequence[str]) -> None:
    """Add commands to the end of the scratch copy of a master."""
    for copy in {staged.master, staged.short_master or staged.master}:
        with copy.open("ab") as file:
            file.write("".join(f"\n{command}" for command in commands).encode())
