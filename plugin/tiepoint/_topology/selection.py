"""Chooses the lines that a study may switch, and explains to the user why the others are left alone."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._records.codes import Code
from .._records.errors import InputError, suggestion
from .._records.feeder import Branch, Feeder, Switch
from .._records.findings import Finding, naming
from .._records.options import Options, has_old_defaults
from .isolators import protected_branches, protective_switch
from .jumpers import common_jumpers
from .layout import Layout, lay_out
from .outage import Outage, Trips, named_elements
from .sections import Sections
from .ties import rejoined_stubs, self_fed_buses, spare_routes, why_unusable

_JUMPER = "it is a jumper or one pole of a bank, on no loop of its own phase"
_SELF_FED = "one end is supplied through a converter or by a generator of its own, which a plan cannot take over"
_SPARE_ROUTE = (
    "it leads to a dead section that another open line reaches too; such a route is used only in an outage, "
    "or if an --add file closes one end"
)


class SwitchRules(NamedTuple):
    """What decides which lines of a feeder are a study's switches."""

    choice: str | frozenset[str]
    """It is "auto", "flagged", "all", or the full names of lines."""
    locks: tuple[str, ...]
    """The patterns of lines that stay still."""
    options: Options
    is_sweep: bool = False
    """Whether each section is taken out in turn, so that any protective device may have to open."""
    held: frozenset[str] = frozenset()
    """The branches that the state holds still."""
    tripped: frozenset[str] = frozenset()
    """The branches that the outage has opened already, and that the feeder has closed."""


def select_switches(feeder: Feeder, rules: SwitchRules) -> tuple[Layout, list[Finding]]:
    """Return the study's layout, and the findings that explain it."""
    layout, findings = _select_with_spare_routes(feeder, rules)
    partly_open = (
        [switch.name for switch in layout.switches if switch.partly_open] if rules.options.no_switching else []
    )
    if partly_open:  # a plan opens or closes all the phases of such a switch, unless it is locked
        return _select_with_spare_routes(feeder, rules._replace(locks=(*rules.locks, *partly_open)))
    return layout, findings


def _select_with_spare_routes(feeder: Feeder, rules: SwitchRules) -> tuple[Layout, list[Finding]]:
    """Return the layout with the standby cables among its switches, if an outage has a use for them."""
    spare = spare_routes(feeder)
    if rules.is_sweep or rules.options.shed:
        return _select(feeder, rules, dict.fromkeys(spare))
    plain = _select(feeder, rules, dict.fromkeys(spare, _SPARE_ROUTE))
    if not (spare and _stranded(plain[0])):
        return plain
    restoring = _select(feeder, rules, dict.fromkeys(spare))
    return restoring if _stranded(restoring[0]) < _stranded(plain[0]) else plain


def _stranded(layout: Layout) -> int:
    """Return the number of nodes that the layout's outage cuts off, whatever is switched."""
    return len(layout.outage.stranded_nodes) if layout.outage else 0


def _select(feeder: Feeder, rules: SwitchRules, verdicts: Mapping[str, str | None]) -> tuple[Layout, list[Finding]]:
    """Return the layout and findings for `select_switches`.

    `verdicts` replaces the answer of `why_unusable` for some lines: a reason, or None if the line can be a tie.
    """
    choice, locks, options, is_sweep, held, tripped = rules
    stubs = rejoined_stubs(feeder)
    lines = [stubs.get(line.name, line) for line in feeder.lines]
    locked = {name for pattern in locks for name in matching(pattern, lines, "--lock")}
    named = () if isinstance(choice, str) else choice
    in_model = [line.name for line in lines if line.name in feeder.locked]
    locked.update(name for name in in_model if name not in named)
    locked |= held
    out = named_elements(feeder, options.outage) if options.outage else []
    reasons = {
        line.name: reason
        for line in lines
        if (not line.intact or line.buses[0] == line.buses[1])
        and (reason := verdicts.get(line.name, why_unusable(feeder, line)))
    }
    if self_fed := self_fed_buses(feeder):
        reasons |= {line.name: _SELF_FED for line in lines if not line.conducts and self_fed.intersection(line.buses)}
    reasons |= dict.fromkeys(sorted(common_jumpers(feeder)), _JUMPER)
    barred = locked.difference(out) | reasons.keys()

    def layout_of(chosen: Iterable[Branch]) -> Layout:
        switches = devices_of(chosen, stubs)
        return lay_out(feeder, [s for s in switches if not barred or barred.isdisjoint(b.name for b in s.lines)])

    usable = [line for line in lines if line.name not in reasons]
    findings = _lock_findings([name for name in in_model if name not in out], locked)
    if choice == "auto":
        layout = layout_of(line for line in usable if line.flagged or not line.intact)
        if not _closed_switch_on_loop(layout) and not _locked_switch_on_loop(feeder, usable, locked, stubs):
            everything = layout_of(_without_double_circuits(usable))
            if _closed_switch_on_loop(everything):
                layout = everything
                findings.append(
                    Finding(
                        Code.EVERY_LINE_A_SWITCH,
                        "EVERY LINE IS TREATED AS A SWITCH, because no closed switch of the model lies on a loop. "
                        "The plan may open a line that has no switch in the field: name the real ones with "
                        "--switches FILE.",
                    )
                )
    elif choice in ("flagged", "all"):
        layout = layout_of(line for line in usable if line.flagged or choice == "all")
    else:
        layout = layout_of(line for line in usable if line.name in choice)
    # If a doubtful switch is open in the field, opening another on its loop would cut load off.
    keep_loops = options.keep_loops or bool(feeder.doubtfully_closed)
    if out:
        sections = _sections_for(feeder, _with_tripped(feeder, layout.switches, tripped), out, options, barred)
        trips = Trips(*(frozenset(map(sections.switch_of.__getitem__, each)) for each in (tripped, tripped & barred)))
        layout = _with_outage(sections, out, options, keep_loops, trips)
    elif is_sweep and (fuses := _protective_switches(feeder, layout.switches, options, barred)):
        layout = lay_out(feeder, (*layout.switches, *fuses), keep_loops=keep_loops)
    elif keep_loops and layout.meshed:
        layout = lay_out(feeder, layout.switches, keep_loops=True)
    reasons = _other_open_points(feeder, lines, layout, barred, locked) | reasons
    return layout, findings + _explanations(layout, reasons)


def _lock_findings(in_model: Sequence[str], locked: Collection[str]) -> list[Finding]:
    """Say which of the switches that the model locks stay still, and which the user has released by naming them."""
    findings = []
    if held := [name for name in in_model if name in locked]:
        lead = "The model locks these switches (Lock=yes), so they do not move"
        findings.append(naming(Code.SWITCHES_LOCKED, lead, held, "To release one, name it in --switches FILE."))
    if released := [name for name in in_model if name not in locked]:
        lead = "The model locks these switches (Lock=yes), but --switches names them, so they may move"
        findings.append(naming(Code.LOCK_RELEASED, lead, released, "Have the lock removed before one is operated."))
    return findings


def _with_outage(sections: Sections, out: Sequence[str], options: Options, keep_loops: bool, trips: Trips) -> Layout:
    """Return the layout of a study in which the elements `out` are out of service."""
    feeder, switches, restores = sections.feeder, sections.switches, not options.no_switching
    outage = Outage(sections, out, sections.as_is, planned=options.planned, restores=restores, trips=trips)
    outage.check()
    if not (options.shed or options.outage_hours):
        return lay_out(feeder, switches, outage, keep_loops=keep_loops)
    # A restoration starts from the feeder once the loops that it may not keep are opened.
    normal = lay_out(feeder, switches, keep_loops=keep_loops)
    before = sections.as_is | normal.rma.home if restores else sections.as_is
    return replace(
        normal, outage=Outage(normal.sections, out, before, planned=options.planned, restores=restores, trips=trips)
    )


def _with_tripped(feeder: Feeder, switches: Sequence[Switch], tripped: Collection[str]) -> list[Switch]:
    """Return the switches, and any other device that has tripped. That may be reclosed, but is moved no further."""
    moving = {line.name for switch in switches for line in switch.lines}
    others = (branch for branch in feeder.branches if branch.name in tripped and branch.name not in moving)
    ends = protected_branches(feeder)
    return [*switches, *(protective_switch(d.lines, ends.get(d.name, 0)) for d in devices_of(others, ()))]


def with_all_protection(sections: Sections) -> Sections:
    """Return the sections cut at every fuse, recloser and relay too. The switches keep their numbers."""
    more = _protective_switches(sections.feeder, sections.switches, Options(), ())
    return Sections(sections.feeder, (*sections.switches, *more)) if more else sections


def _sections_for(
    feeder: Feeder, switches: Sequence[Switch], out: Sequence[str], options: Options, barred: Collection[str]
) -> Sections:
    """Return the sections that the switches make, together with the protective devices around the elements `out`.

    A line that is itself a switch opens at both ends. `--cut-lines` makes every line that is out a switch.
    """
    moving = {line.name for switch in switches for line in switch.lines}
    cut = (line for line in feeder.lines if line.name in out and line.name not in moving and line.conducts)
    switches = [
        replace(switch, both_ends=switch.closed and any(line.name in out for line in switch.lines))
        for switch in (*switches, *(devices_of(cut, ()) if options.cut_lines else ()))
    ]
    sections = Sections(feeder, (*switches, *_protective_switches(feeder, switches, options, barred)))
    if sections.protective:
        inside = {sections.section_of(name) for name in out}
        added = range(len(switches), len(sections.switches))
        switches += [sections.switches[s] for s in added if inside.intersection(sections.ends[s])]
        return Sections(feeder, switches)
    return sections


def _protective_switches(
    feeder: Feeder, switches: Sequence[Switch], options: Options, barred: Collection[str]
) -> list[Switch]:
    """Return a switch for each fuse, recloser and relay whose branch is neither a switch already nor barred."""
    if has_old_defaults(options) or not feeder.protectors:
        return []
    ends, moving = protected_branches(feeder), {line.name for switch in switches for line in switch.lines}
    free = (b for b in feeder.branches if b.name in ends and b.name not in moving and b.name not in barred)
    return [protective_switch(device.lines, ends[device.name]) for device in devices_of(free, ())]


def _other_open_points(
    feeder: Feeder, lines: Sequence[Branch], layout: Layout, barred: Collection[str], locked: Collection[str]
) -> dict[str, str]:
    """Return the reason that each remaining open branch is not a switch of the layout, such as a lock."""
    moving = {line.name for switch in layout.switches for line in switch.lines}
    reasons = {}
    for line in lines:
        if line.intact or line.name in moving:
            continue
        if line.name in locked:
            reasons[line.name] = "it is locked"
        elif line.name not in barred:
            reasons[line.name] = "--switches does not choose it, or another of its poles may not move"
    for branch in feeder.branches:
        if not branch.intact and branch.series and branch.kind not in ("line", "reactor"):
            reasons[branch.name] = "only lines and reactors are switched; a line with switch=yes in series would be"
    return reasons


def matching(pattern: str, lines: Sequence[Branch], option: str) -> list[str]:
    """Return the lines that an option's pattern names. Only * and ? are wildcards, since real names have brackets."""
    bare = pattern.strip().lower().removeprefix("line.")
    kind = "" if bare.startswith("reactor.") else r"(?:line|reactor)\."
    regex = re.compile(kind + re.escape(bare).replace(r"\*", ".*").replace(r"\?", "."))
    names = [line.name for line in lines if regex.fullmatch(line.name.lower())]
    if not names:
        hint = suggestion(f"line.{bare}", (line.name for line in lines))
        raise InputError(f"{option} {pattern}: the feeder has no such line.{hint}")
    return names


def devices_of(lines: Iterable[Branch], stubs: Collection[str]) -> list[Switch]:
    """Group lines into switches. Lines between the same two buses on different phases are the poles of one."""
    groups: dict[frozenset[str], list[list[Branch]]] = defaultdict(list)
    devices = []
    for line in lines:
        beside = groups[frozenset(line.buses)]
        own = {n for end in line.nodes for n in end if n >= 0} if beside else set()
        for poles in beside:
            if not any(own.intersection(end) for pole in poles for end in pole.nodes):
                poles.append(line)
                break
        else:
            devices.append([line])
            beside.append(devices[-1])
    return [Switch(tuple(poles), bool(stubs) and any(pole.name in stubs for pole in poles)) for poles in devices]


def _without_double_circuits(lines: Sequence[Branch]) -> list[Branch]:
    """Return the lines except closed ones that run side by side, which were built to share their current."""
    routes = Counter(frozenset(line.nodes) for line in lines if line.intact)
    return [line for line in lines if line.flagged or not line.intact or routes[frozenset(line.nodes)] == 1]


def _closed_switch_on_loop(layout: Layout) -> bool:
    """Return whether any closed switch could open once a tie is closed, so that load can be transferred."""
    on_loops = {s for tie, loop in layout.graph.fundamental_loops(layout.rma.home).items() for s in (tie, *loop)}
    return any(layout.switches[s].closed and not layout.switches[s].partly_open for s in on_loops)


def _locked_switch_on_loop(feeder: Feeder, usable: Sequence[Branch], locked: set[str], stubs: Collection[str]) -> bool:
    """Return whether the model's own switches could transfer load if none of them were locked.

    If so, "auto" must not fall back to treating every line as a switch.
    """
    if not any(line.flagged and line.name in locked for line in usable):
        return False
    return _closed_switch_on_loop(lay_out(feeder, devices_of((b for b in usable if b.flagged or not b.intact), stubs)))


def _explanations(layout: Layout, reasons: dict[str, str]) -> list[Finding]:
    """Return the findings that explain a layout. `reasons` says, by line name, why a line was left out."""
    by_reason = defaultdict(list)
    for name, reason in reasons.items():
        by_reason[reason].append(name)
    switches = layout.switches
    for s, (a, b) in layout.graph.edges.items():
        if a == b and not switches[s].closed:
            by_reason["no movable switch could open the loop it would close"].append(switches[s].name)
    for s in layout.held_closed:
        by_reason[_JUMPER].append(switches[s].name)
    findings = [
        naming(Code.LINES_LEFT_ALONE, f"Left alone, each because {reason}", names)
        for reason, names in by_reason.items()
    ]
    if joined := [s.name for s in switches if s.rejoined]:
        findings.append(
            naming(
                Code.STUBS_JOINED,
                "Stubs to a dummy _OPEN bus or to spare nodes are joined to the real ones, as open ties",
                joined,
            )
        )
    if partly := [s.name for s in switches if (s.lines[1:] or not s.lines[0].intact) and s.partly_open]:
        findings.append(
            naming(Code.PARTLY_OPEN, "Open on some phases only; the plan opens or closes all phases together", partly)
        )
    if kept := [switches[s].name for s in layout.kept_closed]:
        findings.append(naming(Code.LOOPS_KEPT, "These lie on loops that are closed as given, and stay closed", kept))
    if not layout.graph.loops and not layout.outage:
        findings.append(
            Finding(
                Code.NO_LOOP, "No loop: no usable tie joins two supplied parts of the feeder, so no switch can move."
            )
        )
    return findings
