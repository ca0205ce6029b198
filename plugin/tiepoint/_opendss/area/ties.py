"""Finds the ties between masters: open lines whose far bus another master supplies, and those in `--ties`."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

from ..._records.area import Boundary, Tie
from ..._records.codes import Code
from ..._records.errors import InputError, suggestion
from ..._records.feeder import Branch
from ..._records.findings import Finding, naming
from ..._records.wording import listed
from .member import own_line
from .outline import DUMMY, Outline, without_prefix

_CLASHING_SHARE = 0.5
_SAME_LEVEL = 0.08


class End(NamedTuple):
    """One end of a tie: a bus with supply in one master, and the nodes to join. Empty `nodes` means all phases."""

    master: int
    bus: str
    nodes: tuple[int, ...] = ()


class Crossing(NamedTuple):
    """An open line of `master` whose end `far_end` is dead there, and is to be joined to a bus of `far_master`."""

    master: int
    line: Branch
    far_end: int
    far_master: int
    far_bus: str
    far_nodes: tuple[int, ...]
    is_twin: bool = False
    """Whether the far master defines the same line and comes earlier, so that its copy is the one to keep."""

    @property
    def is_stub(self) -> bool:
        """Whether the line is closed onto a dummy bus. It stays so, and that bus is named after the far one."""
        return self.line.conducts


class Span(NamedTuple):
    """An open line of `master`, from whose dead end `far_end` closed lines lead on to a bus of `far_master`."""

    master: int
    line: Branch
    far_end: int
    far_master: int
    far_bus: str


class NewTie(NamedTuple):
    """A tie that `--ties` adds as a new line, because no master has it."""

    name: str
    ends: tuple[End, End]


class Ties:
    """Finds the ties between these masters. Raises InputError for a row of `given` that does not fit them."""

    def __init__(self, outlines: Sequence[Outline], given: Sequence[Tie]) -> None:
        self._outlines = outlines
        self.new: list[NewTie] = []
        self.spans: list[Span] = []
        self.named: list[tuple[int, str]] = []
        """The master and the full name of each line of the models that a given tie names."""
        self._outside: list[tuple[int, Branch, int]] = []
        """The master, the line and its far end, for each tie that leads to none of the masters or to several."""
        self.doubtful_stubs: list[tuple[int, str]] = []
        """The master and the dummy bus of each stub that must not be taken for a tie to another master."""
        self.findings: list[Finding] = []
        self._crossings: dict[tuple[int, str], Crossing] = {}
        for tie in given:
            self._take(tie)
        for k in range(len(outlines)):
            self._follow_stubs(k)
            self._follow_open_lines(k)
        if stubs := list(dict.fromkeys(self._closed_ties())):
            lead = "Check these closed lines, each of which ends unloaded on a bus that another master supplies"
            self.findings.append(
                naming(Code.CLOSED_TIES, lead, stubs, "They join nothing, unless --ties names them as open switches.")
            )

    @property
    def crossings(self) -> list[Crossing]:
        return [crossing._replace(is_twin=self._is_twin(crossing)) for crossing in self._crossings.values()]

    def boundaries(self, rename: Callable[[int, str], str] = lambda _, name: name) -> Iterator[Boundary]:
        """Yield the ties between masters, and then those that lead outside. `rename` gives a master's line its name."""
        labels = [outline.label for outline in self._outlines]
        for k, line, end, far_master, far_bus, _, is_twin in self.crossings:
            if not is_twin and far_master != k:
                yield Boundary(rename(k, line.name), labels[k], line.buses[1 - end], labels[far_master], far_bus)
        for k, line, end, far_master, far_bus in self.spans:
            yield Boundary(rename(k, line.name), labels[k], line.buses[1 - end], labels[far_master], far_bus)
        for name, (near, far) in self.new:
            if near.master != far.master:
                yield Boundary(name, labels[near.master], near.bus, labels[far.master], far.bus)
        for k, line, end in self._outside:
            yield Boundary(rename(k, line.name), labels[k], line.buses[1 - end], "", line.buses[end])

    def _is_twin(self, crossing: Crossing) -> bool:
        other = self._crossings.get((crossing.far_master, crossing.line.name))
        return (
            other is not None
            and other.master < crossing.master == other.far_master
            and other.far_bus == crossing.line.buses[1 - crossing.far_end]
            and crossing.far_bus == other.line.buses[1 - other.far_end]
        )

    def _follow_open_lines(self, k: int) -> None:
        """Record each open line of master `k` that has one dead end, as a crossing or as a tie that leads outside."""
        own = self._outlines[k]
        for line in own.open_lines.values():
            live = [bus in own.live_phases for bus in line.buses]
            if live[0] == live[1] or (k, line.name) in self._crossings:
                continue
            end = live.index(False)
            bus, beyond = line.buses[end], own.dead_parts[line.buses[end]]
            meetings = self._live_among([bus]) or self._live_among(beyond)
            doubt = self._doubt(k, line, beyond, meetings) if meetings else ""
            if doubt:
                self._tell_doubt(own, line, doubt)
            elif meetings and meetings[0][1] == bus:
                self._crossings[k, line.name] = Crossing(k, line, end, meetings[0][0], bus, line.node_numbers[end])
            elif meetings:
                self.spans.append(Span(k, line, end, *meetings[0]))
            if (doubt or not meetings) and (bus in own.dead_ends or len(meetings) > 1):
                self._outside.append((k, line, end))

    def _follow_stubs(self, k: int) -> None:
        """Record each line of master `k` to a dummy bus `NAME_OPEN` as a crossing, if NAME is another master's."""
        own = self._outlines[k]
        for line, end in own.stubs:
            bus = line.buses[end].removesuffix(DUMMY)
            meetings = self._live_among([bus])
            if (k, line.name) in self._crossings or line.buses[1 - end] not in own.live_phases:
                continue
            doubt = self._doubt(k, line, frozenset([bus]), meetings) if meetings else ""
            if doubt:
                self._tell_doubt(own, line, doubt)
                self.doubtful_stubs.append((k, line.buses[end]))
            elif meetings:
                self._crossings[k, line.name] = Crossing(k, line, end, meetings[0][0], bus, line.node_numbers[end])

    def _tell_doubt(self, own: Outline, line: Branch, doubt: str) -> None:
        text = f"{line.name} of {own.label} is not joined, because {doubt}."
        advice = "If it is a tie, give its two buses in --ties, as FEEDER:BUS."
        self.findings.append(Finding(Code.TIE_AMBIGUOUS, f"{text} {advice}", (line.name,)))

    def _live_among(self, buses: Iterable[str]) -> list[tuple[int, str]]:
        """Return each of these buses that has supply in a master, with that master."""
        return [(j, bus) for bus in sorted(buses) for j, other in enumerate(self._outlines) if bus in other.live_phases]

    def _doubt(self, k: int, line: Branch, beyond: frozenset[str], meetings: list[tuple[int, str]]) -> str:
        """Return why an open line need not lead to another master that has a bus of the same name, or "" if it does."""
        own, (j, bus) = self._outlines[k], meetings[0]
        other = self._outlines[j]
        if len(meetings) > 1 and len({name for _, name in meetings}) == 1:
            return f"its far bus {bus} has supply in {listed(self._outlines[j].label for j, _ in meetings)}"
        if len(meetings) > 1:
            return f"the lines beyond it lead to several buses with supply: {listed(name for _, name in meetings)}"
        twin = other.open_lines.get(line.name.lower())
        if twin is not None and set(twin.buses) == set(line.buses):
            return ""
        own_names, other_names = _named_like(own, bus), _named_like(other, bus)
        clashes = len(own_names & other_names)
        own_loads = sorted(load[0] for load in own.loads - other.loads if load[1] in beyond)
        near_v = max(own.base_v.get(end, 0.0) for end in line.buses if end in own.live_phases)
        if abs(near_v - other.base_v[bus]) > _SAME_LEVEL * near_v:
            return f"bus {bus} of {other.label} has another nominal voltage"
        # An export may go on beyond its tie. But a number, or a bus with other loads, is in two masters by chance.
        is_loaded_otherwise = any(load[1] == bus for load in own.loads - other.loads)
        if own_loads and (is_loaded_otherwise or any(map(str.isdigit, bus))):
            return f"it leads to loads of its own ({listed(own_loads, 3)}), though {other.label} has a bus {bus} too"
        if clashes >= max(2, _CLASHING_SHARE * min(len(own_names), len(other_names))):
            return (
                f"{other.label} numbers its buses in the same way, so its bus {bus} need not be the one that is meant"
            )
        return ""

    def _closed_ties(self) -> Iterator[str]:
        """Yield the lines that look like ties which an export has left closed."""
        for own, other in permutations(self._outlines, 2):
            for name, near, far in own.closed_stubs:
                if far not in other.live_phases or far not in own.live_phases:
                    continue
                # If the other master has the near bus too, the names may only be alike, unless it has the same stub.
                if near not in other.buses or (name, far, near) in other.closed_stubs:
                    yield name

    def _take(self, tie: Tie) -> None:
        """Record one row of `--ties`, as a line that a master has or else as a new tie."""
        names = [f"line.{own_line(tie, outline.label)}" for outline in self._outlines]
        lines = {k: o.open_lines[names[k]] for k, o in enumerate(self._outlines) if names[k] in o.open_lines}
        if len({frozenset(line.buses) for line in lines.values()}) > 1 or (
            len(lines) > 1 and not tie.bus1 and not self._is_one_line(lines)
        ):
            labels = [self._outlines[k].label for k in lines]
            raise InputError(
                f"{tie.place}: {listed(labels)} each have a line {tie.name}. Write {labels[0]}:{tie.name}, say."
            )
        self.named += [(k, line.name) for k, line in lines.items()]
        if not tie.bus1:
            if not lines:
                known = (name for outline in self._outlines for name, _ in outline.definitions)
                raise InputError(
                    f"{tie.place}: there is no line {tie.name}.{suggestion(names[0], known)} "
                    "To add a tie, give its bus1 and bus2."
                )
            return
        ends = self._end(tie, tie.bus1), self._end(tie, tie.bus2)
        if ends[0][:2] == ends[1][:2]:
            raise InputError(f"{tie.place}: both ends of {tie.name} are on one bus.")
        for k, line in lines.items():
            self._redraw(tie, k, line, ends)
        if not lines:
            self.new.append(NewTie(f"Line.{tie.name.lower().removeprefix('line.')}", self._with_nodes(tie, ends)))

    def _is_one_line(self, lines: dict[int, Branch]) -> bool:
        """Return whether each master supplies another end of the line, as when both exports hold their tie."""
        fed = [tuple(bus for bus in line.buses if bus in self._outlines[k].live_phases) for k, line in lines.items()]
        return len(set(fed)) == len(fed) and all(len(buses) == 1 for buses in fed)

    def _redraw(self, tie: Tie, k: int, line: Branch, ends: tuple[End, End]) -> None:
        """Record that an existing line is to join the two given buses, unless it does already.

        Raises InputError if the line runs between other buses.
        """
        for near, far in (ends, ends[::-1]):
            if near.master == k and near.bus in line.buses:
                end = 1 - line.buses.index(near.bus)
                if far[:2] == (k, line.buses[end]):
                    return
                if line.buses[end] not in self._outlines[k].live_phases or line.buses[end] == near.bus:
                    nodes = far.nodes or line.node_numbers[1 - end]
                    self._crossings[k, line.name] = Crossing(k, line, end, far.master, far.bus, nodes)
                    return
        raise InputError(
            f"{tie.place}: {self._outlines[k].label} has a line {tie.name} already, from {line.buses[0]} to "
            f"{line.buses[1]}. Give the new tie another name."
        )

    def _end(self, tie: Tie, written: str) -> End:
        """Return the end that a row of `--ties` writes as BUS or FEEDER:BUS, with any node numbers."""
        named = {k: text for k, o in enumerate(self._outlines) if (text := without_prefix(written, o.label))}
        folders = enumerate(outline.path.parent.name for outline in self._outlines)
        named = named or {k: text for k, folder in folders if (text := without_prefix(written, folder))}
        among = named or dict.fromkeys(range(len(self._outlines)), written.lower())
        bus, *nodes = next(iter(among.values())).split(".")
        live = [k for k in among if bus in self._outlines[k].live_phases]
        labels = [outline.label for outline in self._outlines]
        if len(live) > 1:
            raise InputError(
                f"{tie.place}: {listed(labels[k] for k in live)} each have a bus {bus}. "
                f"Write {labels[live[0]]}:{bus}, say."
            )
        if not live:
            hint = suggestion(bus, (name for k in among for name in self._outlines[k].live_phases))
            hint = f" The feeders are {listed(labels, 12)}." if ":" in bus and not named else hint
            raise InputError(f"{tie.place}: there is no bus {written} with supply.{hint}")
        phases = self._outlines[live[0]].live_phases[bus]
        if not all(node.isdecimal() and int(node) in phases for node in nodes):
            raise InputError(
                f"{tie.place}: {written} does not fit the bus, whose phases are {listed(map(str, phases))}."
            )
        return End(live[0], bus, tuple(map(int, nodes)))

    def _with_nodes(self, tie: Tie, ends: tuple[End, End]) -> tuple[End, End]:
        """Return the ends with their nodes: those that are given, or else the phases that both buses have."""
        first, second = (self._outlines[end.master].live_phases[end.bus] for end in ends)
        usual = ends[0].nodes or ends[1].nodes or tuple(sorted({*first} & {*second}))
        a, b = (end._replace(nodes=end.nodes or usual) for end in ends)
        if not usual or len(a.nodes) != len(b.nodes) or not ({*a.nodes} <= {*first} and {*b.nodes} <= {*second}):
            raise InputError(f"{tie.place}: {tie.bus1} and {tie.bus2} do not have the same phases to join.")
        return a, b


def _named_like(outline: Outline, bus: str) -> set[str]:
    """Return a master's buses with supply whose names differ from this one only in their numbers."""
    pattern = re.sub(r"\d+", "0", bus)
    return {name for name in outline.live_phases if re.sub(r"\d+", "0", name) == pattern}
