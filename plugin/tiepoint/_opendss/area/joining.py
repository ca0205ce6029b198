"""Writes the script of the joined circuit."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._records.area import Area, Tie
from ..._records.codes import Code
from ..._records.errors import FeederError
from ..._records.feeder import MAX_NODES, Feeder
from ..._records.findings import Finding
from ..._records.reliability import FailureData
from ..._records.state import StateOrders
from ..._records.wording import listed
from ..solving.commands import quoted
from ..staging import Staged
from ..staging.reading import CommentedSwitch
from .member import Member
from .naming import Renaming, renamings
from .outline import overlaps
from .settings import AreaSettings
from .substation_findings import substation_findings
from .substations import Substation
from .ties import NewTie, Ties

MASTER = "area.dss"
_COORDINATES = "area_coordinates.csv"


class Joining:
    """Joins the masters of an area into one circuit, and collects the findings on doing so.

    If there is only one master, it keeps its own script and names, and only gains the given ties.
    """

    def __init__(
        self,
        members: Sequence[Member],
        given: Sequence[Tie],
        substations: Sequence[Substation],
        shared: Sequence[Substation] = (),
    ) -> None:
        """Join the masters with these `substations` once. Those that are `shared` are known not to be an overlap."""
        self.substations = substations
        self.members, outlines = members, [member.outline for member in members]
        if (nodes := sum(outline.nodes for outline in outlines)) > MAX_NODES:
            raise FeederError(f"The area has {nodes:,} nodes; the limit is {MAX_NODES:,}. Study fewer masters at once.")
        self.findings: list[Finding] = []
        common = {name for station in (*substations, *shared) for name in station.omitted}
        for forbids, sentence in overlaps(outlines, [bus for tie in given for bus in (tie.bus1, tie.bus2)], common):
            if forbids:
                raise FeederError(sentence)
            self.findings.append(Finding(Code.MASTERS_ALIKE, sentence))
        self.ties = Ties(outlines, given)
        self.names = renamings(members, self.ties, substations) if len(members) > 1 else [Renaming(members[0].script)]
        self.findings += substation_findings(members, substations, lambda k, name: self.names[k].element(name))

    def write(self, folder: Path) -> Staged:
        """Write the joined script, and the data files that it reads, into an empty folder."""
        settings = AreaSettings([member.settings for member in self.members])
        options = dict(settings.options)
        labels = [member.outline.label for member in self.members]
        lines = [
            f"! Written by tiepoint: {', '.join(labels)} as one circuit. A name that several use is FEEDER:NAME.",
            "Clear",
            f"Set DefaultBaseFrequency={options.pop('BaseFrequency')}",
            "New Circuit.area enabled=no ! each feeder has a source of its own",
            *(f"Set {name}={value}" for name, value in options.items()),
        ]
        every_master = listed(str(member.outline.path) for member in self.members)
        parts = [(0, every_master)]
        for label, member, names in zip(labels, self.members, self.names, strict=True):
            member.script.read(settings.restated(member.settings))
            parts.append((len(lines) + 1, str(member.outline.path)))
            lines += ["", f"! Feeder {label}", "Set EarthModel=Deri", *names.lines()]
            for name in member.staged.originals:
                if not name.endswith(".dss"):
                    shutil.copyfile(member.script.folder / name, folder / name)
        parts.append((len(lines) + 1, every_master))
        lines += ["", "! Ties", *self.tie_commands(), *settings.signals([names.name for names in self.names])]
        lines += ["", "! The voltage bases that each master has alone", "MakeBusList", *self._bases()]
        lines += [command for names in self.names for command in names.postponed]
        if rows := list(self._coordinates()):
            (folder / _COORDINATES).write_bytes("".join(rows).encode())
            lines.append(f"BusCoords {_COORDINATES}")
        (folder / MASTER).write_bytes("\n".join([*lines, ""]).encode())
        self.findings += settings.findings
        sha256 = {path: digest for member in self.members for path, digest in member.staged.sha256.items()}
        stated = {
            names.element(control): state
            for member, names in zip(self.members, self.names, strict=True)
            for control, state in member.staged.stated_controls.items()
        }
        return Staged(
            folder / MASTER, sha256, (), True, {MASTER: folder / MASTER}, stated_controls=stated, parts=tuple(parts)
        )

    def tie_commands(self) -> Iterator[str]:
        """Yield the commands that connect each tie to its far bus, or add it as a new line, and leave it open."""
        for crossing in self.ties.crossings:
            if not (crossing.is_twin or crossing.is_stub):
                line, names = crossing.line, self.names[crossing.master]
                ends = [_terminal(names.bus(bus), k) for bus, k in zip(line.buses, line.node_numbers, strict=True)]
                far_bus = self.names[crossing.far_master].bus(crossing.far_bus)
                ends[crossing.far_end] = _terminal(far_bus, crossing.far_nodes)
                yield f"Edit {(name := quoted(names.element(line.name)))} bus1={ends[0]} bus2={ends[1]}"
                # If it were closed at this end, its charging current would flow in the other feeder.
                yield f"Open {name} {crossing.far_end + 1}"
        for tie in self.ties.new:
            first, second = (_terminal(self.names[end.master].bus(end.bus), end.nodes) for end in tie.ends)
            place = f"phases={len(tie.ends[0].nodes)} bus1={first} bus2={second}"
            yield f"New {quoted(tie.name)} {place} switch=yes{self._ratings(tie)}"
            yield from (f"Open {quoted(tie.name)} {end}" for end in (1, 2))

    def ties_closed_by_additions(self, feeder: Feeder) -> StateOrders:
        """Return the orders that close each tie which is open only at an end that the joining itself opened.

        An added file closes a tie as its master has it open, and cannot know of that other end.
        """
        our_ends = {tie.name.lower(): 1 for tie in self.ties.new}
        for crossing in self.ties.crossings:
            if all(end != crossing.far_end for end, _ in crossing.line.open_conductors):
                our_ends[self.names[crossing.master].element(crossing.line.name).lower()] = crossing.far_end
        closing = {
            line.name: our_ends[line.name.lower()]
            for line in feeder.lines
            if line.enabled and {end for end, _ in line.open_conductors} == {our_ends.get(line.name.lower())}
        }
        commands = tuple(f"Close {quoted(name)} {end + 1}" for name, end in closing.items())
        return StateOrders(settings=commands, branches=frozenset(closing))

    def _ratings(self, tie: NewTie) -> str:
        """Return the rating properties of a new tie, which `--ties` does not give, or "" if there are none.

        The tie takes the highest line rating at each of its buses, and then the lower of those two.
        """
        strongest = [
            max(
                (
                    (b.normal_amps, b.emergency_amps)
                    for b in self.members[end.master].feeder.lines
                    if end.bus in b.buses
                ),
                default=(0.0, 0.0),
            )
            for end in tie.ends
        ]
        rated = [amps for amps in strongest if amps[0]]
        return " normamps={:.9g} emergamps={:.9g}".format(*min(rated)) if rated else ""

    def _bases(self) -> Iterator[str]:
        for member, names in zip(self.members, self.names, strict=True):
            feeder, base_kv = member.feeder, np.zeros(len(member.feeder.buses))
            base_kv[feeder.node_bus] = feeder.node_base_v / 1e3
            for bus, kv in zip(feeder.buses, base_kv.tolist(), strict=True):
                if bus not in names.borrowed:
                    yield f"SetkVBase {quoted(names.bus(bus))} kVLN={kv:.12g}"

    def _coordinates(self) -> Iterator[str]:
        for member, names in zip(self.members, self.names, strict=True):
            for k in np.flatnonzero(np.isfinite(member.feeder.bus_xy).all(axis=1)).tolist():
                x, y = member.feeder.bus_xy[k].tolist()
                yield f"{quoted(names.bus(member.feeder.buses[k]))},{x!r},{y!r}\n"

    def described(self, feeder: Feeder) -> Feeder:
        """Return the joined circuit's record with the given ties as switches, and with the master of each part."""
        if named := {self.names[k].element(name) for k, name in self.ties.named}:
            branches = tuple(replace(b, flagged=True) if b.name in named else b for b in feeder.branches)
            feeder = replace(feeder, branches=branches)
        if len(self.members) == 1:
            return feeder
        buses: dict[str, int] = {}
        elements: dict[str, int] = {}
        for k, (member, names) in reversed(list(enumerate(zip(self.members, self.names, strict=True)))):
            buses |= dict.fromkeys(map(names.bus, member.outline.buses - names.borrowed), k)
            for kind in (kind for kind, declared in member.script.schema.items() if declared.is_element):
                elements |= {f"{kind}.{names.name(kind, name)}": k for name in member.script.objects[kind]}
        elements |= {tie.name.lower(): tie.ends[0].master for tie in self.ties.new}
        area = Area(
            labels=tuple(member.outline.label for member in self.members),
            modes=tuple(member.feeder.mode for member in self.members),
            bus_master=np.array([buses.get(bus, -1) for bus in feeder.buses]),
            element_master=elements,
            boundaries=tuple(self.ties.boundaries(lambda k, name: self.names[k].element(name))),
        )
        mode = area.modes[0] if len(set(area.modes)) == 1 else ""
        return self._with_masters_own(replace(feeder, name=" + ".join(area.labels), mode=mode, area=area))

    def _with_masters_own(self, feeder: Feeder) -> Feeder:
        """Return the record with what only each master alone shows: its locks, its protection and its failure data.

        Protection is disabled in the area if its master's controls are off, and a length's unit is guessed by master.
        """
        protectors = {protector.name: protector for protector in feeder.protectors}
        position = {branch.name: k for k, branch in enumerate(feeder.branches)}
        arrays = {key: values.copy() for key, values in vars(feeder.failure_data).items() if key != "guessed_unit"}
        locked, doubtful, guarded, units = set(feeder.locked), set(feeder.doubtfully_closed), set(feeder.guarded), []
        is_set = np.zeros(len(feeder.branches), dtype=bool)
        for member, names in reversed(list(zip(self.members, self.names, strict=True))):
            own, rename = member.feeder, names.element
            locked.update(map(rename, own.locked))
            doubtful.update(map(rename, own.doubtfully_closed))
            guarded.update(map(rename, own.guarded))
            for each in (
                each for each in own.protectors if tuple(each.name.lower().split(".", 1)) not in names.omitted
            ):
                renamed = each._replace(
                    name=rename(each.name), element=rename(each.element), switched=rename(each.switched)
                )
                protectors.setdefault(renamed.name, renamed)
            places = [position[rename(branch.name)] for branch in own.branches]
            for key, values in arrays.items():
                stated = getattr(own.failure_data, key)
                # Of a shared element, what only a later master states is kept.
                values[places] = np.where(is_set[places] & (stated != stated), values[places], stated)
            is_set[places] = True
            units += [own.failure_data.guessed_unit] * bool(own.failure_data.unitless.any())
        unit = " or ".join(dict.fromkeys(reversed(units))) or feeder.failure_data.guessed_unit
        return replace(
            feeder,
            locked=frozenset(locked),
            doubtfully_closed=frozenset(doubtful),
            guarded=frozenset(guarded),
            protectors=tuple(protectors.values()),
            switched_by={each.name: each.switched for each in protectors.values()} | feeder.switched_by,
            failure_data=FailureData(**arrays, guessed_unit=unit),
        )

    def commented_switches(self) -> Iterator[CommentedSwitch]:
        """Yield the switches that the masters have only as comments, with their buses as the area names them."""
        for member, names in zip(self.members, self.names, strict=True):
            yield from (each._replace(buses=tuple(map(names.bus, each.buses))) for each in member.commented)


def _terminal(bus: str, nodes: Sequence[int]) -> str:
    return quoted(".".join([bus, *map(str, nodes)]))
