"""Several masters that are studied as one circuit, and the ties between them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # the command line starts the engine before it imports NumPy
    from .arrays import Ints


class Tie(NamedTuple):
    """One row of a `--ties` file. Without buses it names a line of the model. `place` is the file and the row."""

    name: str
    bus1: str = ""
    bus2: str = ""
    place: str = ""


class Boundary(NamedTuple):
    """An open line that leads out of the master `feeder`. `far_feeder` is empty if no one master has its far bus."""

    name: str
    feeder: str
    bus: str
    far_feeder: str
    far_bus: str


@dataclass(frozen=True, eq=False)
class Area:
    """Which master each part of a joined circuit came from. A master is given by its position in `labels`."""

    labels: tuple[str, ...]
    modes: tuple[str, ...]
    """The `Feeder.mode` of each master alone."""
    bus_master: "Ints"
    """The master of each of the feeder's buses; -1 for a bus that an added file brings."""
    element_master: dict[str, int]
    """The master that defines each element, by its full name in lower case."""
    boundaries: tuple[Boundary, ...]

    def master_of(self, element: str) -> int:
        """Return the master that defines an element, or -1 if it was added."""
        return self.element_master.get(element.lower(), -1)

    def with_buses(self, old: Sequence[str], new: Sequence[str]) -> "Area":
        """Return the area for a circuit that lists the buses `new`, where it listed `old`."""
        import numpy as np

        master = dict(zip(old, self.bus_master.tolist(), strict=True))
        return replace(self, bus_master=np.array([master.get(bus, -1) for bus in new]))

    def with_prefixes(self, written: str) -> str:
        """Return a name or pattern in lower case, with each `FEEDER:` as the joined circuit spells it."""
        text = written.lower()
        for label in self.labels:
            text = text.replace(f"{label.lower()}:", name_prefix(label))
        return text

    def spellings(self, element: str) -> tuple[str, ...]:
        """Return the lower-case names by which a user may mean an element: `line.x`, and `line.feeder:x`."""
        name = element.lower()
        if (master := self.master_of(name)) < 0:
            return (name,)
        kind, _, own = name.partition(".")
        own = own.removeprefix(prefix := name_prefix(self.labels[master]))
        return f"{kind}.{own}", f"{kind}.{prefix}{own}"


def name_prefix(label: str) -> str:
    """Return what goes before a name of this master that another master uses too, such as `north:`."""
    return re.sub(r"[^\w-]", "_", label.lower()) + ":"


def master_labels(masters: Sequence[PurePath]) -> tuple[str, ...]:
    """Name each master by its file's stem; where stems repeat by its folder, and where those do too by more of both."""
    choices = [
        [path.stem, path.parent.name or path.stem]
        + ["-".join([*path.parent.parts[1:], path.stem][-depth:]) for depth in range(2, len(path.parts))]
        + [f"{path.stem}-{k + 1}"]
        for k, path in enumerate(masters)
    ]
    while True:
        uses = Counter(name_prefix(names[0]) for names in choices)
        repeated = [names for names in choices if uses[name_prefix(names[0])] > 1 and len(names) > 1]
        if not repeated:
            return tuple(names[0] for names in choices)
        for names in repeated:
            del names[0]
