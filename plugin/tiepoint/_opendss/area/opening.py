"""Loads several masters, or one with given ties, as one model."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ..._records.area import Tie, master_labels, name_prefix
from ..._records.codes import Code
from ..._records.errors import FeederError, InputError
from ..._records.feeder import Feeder
from ..._records.findings import Finding, distinct_findings
from ..._records.wording import counted, listed
from ..model import Model, engines_for, stage_files
from ..process.circuits import in_background, wait_for
from ..process.engine import Engine
from ..staging import Staged, drop_unused
from .joining import Joining
from .member import Member, append_commands, load_member, renew_context
from .outline import Outline
from .schema import Schema
from .verification import check_elements, check_voltages, element_states, solve_for_comparison

T = TypeVar("T")
_schemas: dict[str, Schema] = {}
"""The schema of each engine version, cached because reading one takes longer than joining two small feeders."""


@contextmanager
def open_area(
    masters: Sequence[Path],
    ties: Sequence[Tie],
    added: Sequence[Path] = (),
    *,
    is_kept: bool = False,
) -> Iterator[Model]:
    """Join the masters and load them, with the `added` files after them. `is_kept` is `open_model`'s."""
    with tempfile.TemporaryDirectory(prefix="tiepoint-", ignore_cleanup_errors=True) as folder:
        scratch = Path(folder)
        staged = stage_files([*masters, *added], scratch, masters=len(masters))
        own, extra = staged[: len(masters)], staged[len(masters) :]
        with engines_for(scratch, is_kept=is_kept) as (engine, spare):
            for copy in own:  # an added file may name a definition in any master's library
                drop_unused(script for source in (copy, *extra) for script in source.master.parent.glob("*.dss"))
            joining = Joining(_load_members(masters, own, ties, (engine, spare), lambda member: member), ties)
            for used in (engine, *([wait_for(spare)] if spare else [])):
                renew_context(used)
            if len(masters) == 1:
                append_commands(joined := own[0], list(joining.tie_commands()))
            else:
                (scratch / "area").mkdir()
                joined = joining.write(scratch / "area")
                if extra:  # added files change the power flow, so the comparison is made without them
                    _verify(joining, Model(engine, None, masters[:1], [joined], scratch))
            files, copies = [masters[0], *added], [joined, *extra]
            model = Model(engine, spare, files, copies, scratch)
            model.masters, model.ties, model.feeder = tuple(masters), tuple(ties), joining.described(model.feeder)
            if len(masters) == 1:
                model.tie_commands = (*joining.members[0].opened, *joining.tie_commands())
            else:
                if extra:
                    _check_added_buses(model.feeder)
                else:
                    _verify(joining, model)
                told = {finding for member in joining.members for finding in member.findings}
                later = [finding for finding in model.findings if extra and finding not in told]
                model.findings = [*_area_findings(joining, model.feeder), *_member_findings(joining), *later]
            if extra and any(closings := joining.ties_closed_by_additions(model.feeder)):
                model = model.in_state(closings)
            del joining  # it holds every master's record and text, which the study has no use for
            with closing(model.circuits):
                yield model


def outline_masters(masters: Sequence[Path], ties: Sequence[Tie]) -> list[Outline]:
    """Load each master alone, and keep only its outline."""
    with tempfile.TemporaryDirectory(prefix="tiepoint-", ignore_cleanup_errors=True) as folder:
        staged = stage_files(masters, Path(folder), masters=len(masters))
        with engines_for(Path(folder)) as engines:
            for copy in staged:
                drop_unused(copy.master.parent.glob("*.dss"))
            return _load_members(masters, staged, ties, engines, lambda member: member.outline)


def _load_members(
    masters: Sequence[Path],
    staged: Sequence[Staged],
    ties: Sequence[Tie],
    engines: tuple[Engine, Future[Engine] | None],
    keep: Callable[[Member], T],
) -> list[T]:
    """Load each master alone, in both engines if there are two, and return what `keep` takes of each."""
    seen: set[str] = set()
    for path in masters:
        if (identity := os.path.normcase(os.path.realpath(path))) in seen:
            raise InputError(f"{path} is given twice. An area takes each master once.")
        seen.add(identity)
    (engine, spare), labels, found = engines, master_labels(masters), dict[int, T]()
    if engine.version not in _schemas:
        _schemas[engine.version] = engine.call("schema")
    schema = _schemas[engine.version]
    waiting = iter(range(len(masters)))

    def work(own: Engine) -> None:
        for k in waiting:
            folder = staged[k].master.parent.parent
            found[k] = keep(load_member(own, masters[k], labels[k], staged[k], schema, ties, folder))

    helper = in_background(lambda: work(wait_for(spare))) if spare and len(masters) > 1 else None
    work(engine)
    if helper:
        wait_for(helper)
    return [found[k] for k in range(len(masters))]


def _verify(joining: Joining, model: Model) -> None:
    """Raise FeederError unless each master has the same elements and voltages in the joined model as alone."""
    states, solution = element_states(model.feeder), solve_for_comparison(model.circuits.engine, model.feeder)
    volts = dict(zip(solution.nodes, solution.volts.tolist(), strict=True)) if solution else {}
    for member, names in zip(joining.members, joining.names, strict=True):
        label = member.outline.label
        check_elements(label, member.feeder, states, names.element)
        if solution and member.solution:
            joining.findings += check_voltages(label, member.feeder, member.solution, volts, names.bus)
        elif not member.solution:
            joining.findings.append(
                Finding(
                    Code.AREA_NOT_COMPARED,
                    f"The snapshot of {label} does not converge, so the area's voltages could not be compared with "
                    "those of its feeders alone.",
                )
            )


def _check_added_buses(feeder: Feeder) -> None:
    """Refuse an added element on a bus that is spelled otherwise in the area, where it would stand without supply."""
    assert feeder.area
    buses, prefixes = set(feeder.buses), [name_prefix(label) for label in feeder.area.labels]
    for bus in (bus for bus, master in zip(feeder.buses, feeder.area.bus_master.tolist(), strict=True) if master < 0):
        spellings = (name for prefix in prefixes for name in (prefix + bus, bus.removeprefix(prefix)))
        if meant := [name for name in spellings if name != bus and name in buses]:
            raise FeederError(f"--add names the bus {bus}, which in this area is written {' or '.join(meant)}.")


def _area_findings(joining: Joining, feeder: Feeder) -> Iterator[Finding]:
    assert feeder.area
    area = feeder.area
    between = [tie for tie in area.boundaries if tie.far_feeder]
    if between:
        yield (
            Finding(
                Code.AREA_JOINED,
                f"{listed(area.labels, 12)} are studied as one area, with {counted(len(between), 'tie')} between them: "
                f"{listed(tie.name for tie in between)}.",
                tuple(tie.name for tie in between),
            )
        )
    tied = {label for tie in between for label in (tie.feeder, tie.far_feeder)}
    if apart := [label for label in area.labels if label not in tied]:
        yield (
            Finding(
                Code.MASTERS_APART,
                "No tie joins these to another feeder of the area, so no load can move to or from them: "
                f"{listed(apart)}. Masters are joined where an open switch of one ends on a bus of another, or as "
                "--ties says.",
            )
        )
    renamed = (
        f"{kind.title()}.{new}"
        for names in joining.names
        for kind in ("line", "transformer", "load", "pvsystem", "storage", "vsource")
        for old, new in names.changed[kind].items()
        if new != old
    )
    yield Finding(
        Code.NAMES_PREFIXED,
        f"A name that several masters use is written with its feeder's before it, as in {next(renamed)}.",
    )
    yield from (*joining.ties.findings, *joining.findings)


def _member_findings(joining: Joining) -> Iterator[Finding]:
    """Yield each finding that the masters gave when loaded alone, once, with the names of the masters that gave it."""
    renamed: list[Finding] = []
    masters: dict[tuple[Code, str], list[str]] = defaultdict(list)
    for member, names in zip(joining.members, joining.names, strict=True):
        for finding in member.findings:
            elements = tuple(map(names.element, finding.elements))
            unlisted = tuple(map(names.element, finding.unlisted))
            renamed.append(Finding(finding.code, finding.text, elements, unlisted))
            masters[finding.code, finding.text].append(member.outline.label)
    for finding in distinct_findings(renamed):
        where = f"in {listed(masters[finding.code, finding.text])}"
        if finding.code is Code.MODEL_TEXT_CHANGED:  # it ends with a place in brackets already
            change, _, place = finding.text.rpartition(" (")
            yield replace(finding, text=f"{change} ({where}, {place}")
        else:
            yield replace(finding, text=f"{finding.text.removesuffix('.')} ({where}).")
