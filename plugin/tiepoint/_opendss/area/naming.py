"""Keeps the masters' names apart. A name that only one master uses stays as it is; any other becomes `feeder:name`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from ..._records.area import name_prefix
from ..staging.syntax import Edit, edited, parameters, quoted, words_in
from .member import Member
from .outline import DUMMY
from .schema import BUS, Reference
from .statements import EDIT, MORE, NEW, Script, Statement, written_list
from .substations import Substation
from .ties import Ties


class Renaming:
    """The names that one master's objects and buses have in the joined circuit."""

    def __init__(self, script: Script) -> None:
        self._script = script
        self.changed: dict[str, dict[str, str]] = defaultdict(dict)
        """The new names, by class and old name."""
        self.omitted: set[tuple[str, str]] = set()
        """The objects that an earlier master defines for this one too."""
        self.borrowed: set[str] = set()
        """Its buses that are another master's in the joined circuit."""
        self.postponed: list[str] = []
        """The commands that `lines` has kept back, since they need the circuit's final list of buses."""

    def name(self, kind: str, name: str) -> str:
        return self.changed[kind].get(name.lower(), name)

    def bus(self, name: str) -> str:
        return self.name(BUS, name)

    def element(self, full_name: str) -> str:
        kind, _, name = full_name.partition(".")
        return f"{kind}.{self.name(kind.lower(), name)}"

    def lines(self) -> Iterator[str]:
        """Yield the master's statements as commands in the new names."""
        # Parsing is slow, so a line is parsed only if it may hold a changed name or read names from a file.
        words = {max(_words(name), key=len, default=b"") for names in self.changed.values() for name in names}
        last, schema = ("", ""), self._script.schema
        for statement in self._script.statements:
            verb, kind, name, rest = statement
            if not kind:
                yield f"{verb} {rest}"
                continue
            if (kind, name) in self.omitted:
                continue
            if b"" in words or "file" in rest.lower() or not words.isdisjoint(_words(rest)):
                rest = edited(rest, self._edits(statement))
            if kind == "capcontrol" and "vb" in rest.lower():
                rest = self._without_override_bus(statement._replace(rest=rest))
            if verb == NEW and name in schema[kind].built_in and not rest:
                rest = f"like={name}"
            if verb == MORE and last == (kind, name):
                yield f"~ {rest}"
            else:
                target = quoted(f"{kind}.{self.changed[kind].get(name, name)}")
                yield f"{EDIT if verb == MORE else verb} {target} {rest}"
                last = (kind, name) if verb in (NEW, EDIT, MORE) else ("", "")

    def _without_override_bus(self, statement: Statement) -> str:
        """Return a capacitor control's settings without its VBus, which is postponed."""
        given = [value for key, value in self._script.named_values(statement) if key == "vbus"]
        control = quoted(f"capcontrol.{self.name('capcontrol', statement.name)}")
        self.postponed += [f"Edit {control} vbus={quoted(value.value)}" for value in given]
        return edited(statement.rest, [Edit(value.start, value.end, "") for value in given])

    def _edits(self, statement: Statement) -> Iterator[Edit]:
        references = self._script.schema[statement.kind].references
        for key, given in self._script.named_values(statement):
            if reference := references.get(key):
                old = self._items(given.value) if reference.many else [given.value]
                if (new := [self._referred(name, reference) for name in old]) != old:
                    yield Edit(given.value_start, given.end, written_list(new) if reference.many else quoted(new[0]))

    def _items(self, value: str) -> list[str]:
        """Return the names in a list, which may be kept in a file, one on each line."""
        items = parameters(value)
        if items and items[0].name.lower() == "file":
            rows = (self._script.folder / items[0].value).read_text(encoding="utf-8").splitlines()
            items = [item for row in rows for item in parameters(row)[:1]]
        return [item.value for item in items if item.value]

    def _referred(self, written: str, reference: Reference) -> str:
        if reference.kinds == (BUS,):
            bus, dot, nodes = written.partition(".")
            return self.bus(bus) + dot + nodes
        for kind in reference.kinds:
            if written.lower() in self._script.objects[kind]:
                return self.name(kind, written)
        return self.element(written) if "." in written else written


def _words(text: str) -> list[bytes]:
    return words_in(text.lower().encode())


def renamings(members: Sequence[Member], ties: Ties, substations: Sequence[Substation]) -> list[Renaming]:
    """Return the names that each member's objects and buses take in the joined circuit.

    A tie or a substation that two members both define becomes one, and the second definition is omitted.
    """
    found = [Renaming(member.script) for member in members]
    prefixes = [name_prefix(member.outline.label) for member in members]
    crossings = ties.crossings
    twins = {_key(c.master, c.line.name): _key(c.far_master, c.line.name) for c in crossings if c.is_twin}
    for station in substations:
        twins |= {_key(station.later, own): _key(station.first, other) for own, other in station.omitted.items()}
    for kind, declared in members[0].script.schema.items():
        owners = defaultdict(list)
        for k, member in enumerate(members):
            for name in member.script.objects[kind]:
                if (k, kind, name) not in twins:
                    owners[name].append(k)
        for name, among in owners.items():
            if len(among) == 1 and name not in declared.built_in and (kind, name) != ("vsource", "source"):
                continue
            if name not in declared.built_in and _is_shared([members[k].script for k in among], kind, name):
                for k in among[1:]:
                    found[k].omitted.add((kind, name))
            else:
                for k in among:
                    found[k].changed[kind][name] = prefixes[k] + name
    for (k, kind, name), (first, _, other) in sorted(twins.items()):
        found[k].omitted.add((kind, name))
        found[k].changed[kind][name] = found[first].name(kind, other)
    _rename_buses(members, found, ties, substations)
    for member, names in zip(members, found, strict=True):
        # A GIC source goes by the name of the line that it is spliced into, and so does the bus that it adds.
        for name in member.script.objects["gicsource"]:
            names.changed["gicsource"][name] = names.name("line", name)
            names.changed[BUS][f"gic_{name}"] = f"gic_{names.name('line', name)}"
    return found


def _key(master: int, full_name: str) -> tuple[int, str, str]:
    kind, _, name = full_name.lower().partition(".")
    return master, kind, name


def _rename_buses(
    members: Sequence[Member], found: Sequence[Renaming], ties: Ties, substations: Sequence[Substation]
) -> None:
    """Give a prefix to each bus that several masters have, and the owner's name to each that stands for another's."""
    borrowed = {(station.later, bus): (station.first, bus) for station in substations for bus in station.buses}
    borrowed |= {(span.master, span.far_bus): (span.far_master, span.far_bus) for span in ties.spans}
    stubs = defaultdict(list)
    for crossing in (each for each in ties.crossings if not each.is_stub):
        stubs[crossing.master, crossing.line.buses[crossing.far_end]].append((crossing.far_master, crossing.far_bus))
    for (k, bus), far_ends in stubs.items():
        # If only ties end there, it is the far bus from the start. A control on a tie would keep the stub's bus alive.
        if len(set(far_ends)) == 1 and len(far_ends) == members[k].outline.dead_uses.get(bus):
            borrowed[k, bus] = far_ends[0]
    # A bus that only stands for one of another master must not cause that one to be renamed.
    standing_in = stubs.keys() | borrowed.keys()
    uses = Counter(bus for k, own in enumerate(members) for bus in own.outline.buses if (k, bus) not in standing_in)
    for k, member in enumerate(members):
        prefix = name_prefix(member.outline.label)
        found[k].changed[BUS] = {
            bus: prefix + bus for bus in member.outline.buses if uses[bus] > 1 or (k, bus) in stubs
        }
    for stub in (each for each in ties.crossings if each.is_stub):
        dummy = stub.line.buses[stub.far_end]
        names = found[stub.master]
        if stub.is_twin:  # it is left out, and its dummy bus has the voltage of its near one
            names.changed[BUS][dummy] = names.bus(stub.line.buses[1 - stub.far_end])
            names.borrowed.add(dummy)
        else:
            names.changed[BUS][dummy] = found[stub.far_master].bus(stub.far_bus) + DUMMY
    for k, bus in ties.doubtful_stubs:
        found[k].changed[BUS][bus] = name_prefix(members[k].outline.label) + bus
    for k, bus in borrowed:
        owner, name = k, bus
        for _ in members:  # a tie may lead to a substation's bus, which is borrowed in turn
            owner, name = borrowed.get((owner, name), (owner, name))
        found[k].changed[BUS][bus] = found[owner].bus(name)
        found[k].borrowed.add(bus)


def _is_shared(scripts: Sequence[Script], kind: str, name: str) -> bool:
    """Return whether one definition serves all these masters, as when each reads the same library of line codes."""
    declared, first = scripts[0].schema[kind], scripts[0].objects[kind][name]
    if declared.is_element or len(declared.references) > 1:  # every class has `like`
        return False
    plain = all(s.verb == (MORE if k else NEW) and not re.search("(?i)like|@", s.rest) for k, s in enumerate(first))
    return plain and all(script.objects[kind][name] == first for script in scripts[1:])
