"""Loads several masters, or one with given ties, as one model."""

import os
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
from ..._records.folders import scratch_folder
from ..._records.wording import counted, listed
from ..model import Model, engines_for, stage_files
from ..process.circuits import in_background, wait_for
from ..process.engine import Engine
from ..staging import Staged, drop_unused
from ..text_checks import comment_findings
from .joining import Joining
from .member import Member, append_commands, load_member, renew_context
from .outline import Outline
from .schema import Schema
from .substation_findings import unshared_findings
from .substations import shared_substations
from .verification import check_elements, controlled_units, difference, element_states, solve_for_comparison, unfaithful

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
    apart: bool = False,
) -> Iterator[Model]:
    """Join the masters and load them, with the `added` files after them.

    `is_kept` is `open_model`'s. With `apart`, each master keeps its own copy of a substation that several hold.
    """
    with scratch_folder() as scratch:
        staged = stage_files([*masters, *added], scratch, masters=len(masters))
        own, extra = staged[: len(masters)], staged[len(masters) :]
        with engines_for(scratch, is_kept=is_kept) as (engine, spare):
            for copy in own:  # an added file may name a definition in any master's library
                drop_unused(script for source in (copy, *extra) for script in source.master.parent.glob("*.dss"))
            members = _load_members(masters, own, ties, (engine, spare), lambda member: member)
            joining = Joining(members, ties, [] if apart else shared_substations(members))
            joining.findings += [] if apart or len(members) == 1 else unshared_findings(members, joining.substations)
            is_compared_apart = bool(extra or joining.substations)
            for used in (engine, *([wait_for(spare)] if spare else [])):
                renew_context(used)
            if len(masters) == 1:
                append_commands(joined := own[0], list(joining.tie_commands()))
            else:
                (scratch / "area").mkdir()
                joined = joining.write(scratch / "area")
                if is_compared_apart:  # added files and a shared substation change the power flow
                    plain, copy = joining, joined
                    if joining.substations:
                        (scratch / "apart").mkdir()
                        plain = Joining(members, ties, [], shared=joining.substations)
                        copy = plain.write(scratch / "apart")
                    joining.findings += _verify(plain, Model(engine, None, masters[:1], [copy], scratch))
            files, copies = [masters[0], *added], [joined, *extra]
            model = Model(engine, spare, files, copies, scratch)
            model.masters, model.ties, model.feeder = tuple(masters), tuple(ties), joining.described(model.feeder)
            if len(masters) == 1:
                model.tie_commands = (*joining.members[0].opened, *joining.tie_commands())
            else:
                if extra:
                    _check_added_buses(model.feeder)
                if not is_compared_apart:
                    joining.findings += _verify(joining, model)
                told = {finding for member in joining.members for finding in member.findings}
                later = [finding for finding in model.findings if extra and finding not in told]
                model.findings = [*_area_findings(joining, model.feeder), *_member_findings(joining), *later]
                model.findings += comment_findings(model.feeder, joining.commented_switches())
            if extra and any(closings := joining.ties_closed_by_additions(model.feeder)):
                model = model.in_state(closings)
            del joining, members  # they hold every master's record and text, which the study has no use for
            with closing(model.circuits):
                yield model


def outline_masters(masters: Sequence[Path], ties: Sequence[Tie]) -> list[Outline]:
    """Load each master alone, and keep only its outline."""
    with scratch_folder() as folder:
        staged = stage_files(masters, folder, masters=len(masters))
        with engines_for(folder) as engines:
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


def _verify(joining: Joining, model: Model) -> list[Finding]:
    """Raise FeederError unless each master has the same elements and voltages in the joined model as alone.

    DER controls may settle elsewhere in a larger circuit. They excuse a difference only if it vanishes without them.
    """
    engine, feeder = model.circuits.engine, model.feeder
    states, solution = element_states(feeder), solve_for_comparison(engine, feeder)
    findings, doubts = [], []
    for member, names in zip(joining.members, joining.names, strict=True):
        label = member.outline.label
        check_elements(label, member.feeder, states, names.element)
        if solution is None or member.solution is None:
            whose = label if member.solution is None else "the area"
            text = f"The snapshot of {whose} does not converge, so the area's voltages could not be compared with those"
            findings.append(Finding(Code.AREA_NOT_COMPARED, f"{text} of its feeders alone."))
        elif where := difference(member.feeder, member.solution, solution, names.bus):
            doubts.append((member, names, where))
    if not doubts:
        return findings
    model.circuits.surveyed_by = None
    units = (names.element(unit) for member, names, _ in doubts for unit in controlled_units(member.feeder))
    solution = solve_for_comparison(engine, feeder, units)
    for member, names, where in doubts:
        label, alone = member.outline.label, member.solution_without_der
        if alone is None or solution is None or difference(member.feeder, alone, solution, names.bus):
            raise unfaithful(label, where)
        text = f"The controls of the DER of {label} settle differently in the area: {where}. Without them it agrees."
        findings.append(Finding(Code.AREA_DIFFERS, text))
    return findings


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
