"""Which topologies are valid where secondaries are tied together, against enumeration on a plain directed graph."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from plain import BASES, SOURCE, line, write
from tiepoint._opendss.model import open_model
from tiepoint._records.options import Options
from tiepoint._topology.selection import SwitchRules, select_switches

KIOSK = "New Transformer.t{0} buses=[p{0} k{0}] conns=[{1} wye] kvs=[12.47 0.48] kvas=[500 500]\n"


@pytest.mark.parametrize("seed", range(5))
def test_the_valid_topologies_are_those_that_feed_every_transformer_from_its_primary(tmp_path, seed):
    """Primary bus p feeds a transformer, whose secondary k has a switch to the low-voltage bus v."""
    rng, kiosks = np.random.default_rng(seed), range(1, 5)
    closed = [(f"p{rng.integers(k)}".replace("p0", "s"), f"p{k}") for k in kiosks]
    closed += [(f"k{k}", f"v{k}") for k in kiosks]
    ties = [("s", "p4"), *((f"v{a}", f"v{b}") for a, b in rng.permutation(list(combinations(kiosks, 2)))[:2])]
    switches = {f"Line.l{n}": ends for n, ends in enumerate(closed + ties)}
    text = SOURCE + "".join(line(name[5:], *ends, 0.001) for name, ends in switches.items())
    connection = rng.choice(["delta", "wye"])
    text += "".join(KIOSK.format(k, connection) + f"New Load.v{k} bus1=v{k} kv=0.48 kw=20\n" for k in kiosks)
    text += BASES + "".join(f"Open {name} 1\n" for name in list(switches)[len(closed) :])

    def reaches_every_bus(opened, transformers):
        lines = [ends for name, ends in switches.items() if name not in opened]
        return (
            len(nx.descendants(nx.DiGraph([("s", "s"), *lines, *(e[::-1] for e in lines), *transformers]), "s")) == 12
        )

    forwards = [(f"p{k}", f"k{k}") for k in kiosks]
    choices = [frozenset(opened) for opened in combinations(switches, len(ties))]
    expected = {opened for opened in choices if reaches_every_bus(opened, forwards)}
    radial = {opened for opened in choices if reaches_every_bus(opened, forwards + [e[::-1] for e in forwards])}
    with open_model([write(tmp_path, text)]) as model:
        layout = select_switches(model.feeder, SwitchRules("flagged", (), Options()))[0]
    assert {frozenset(layout.switches[s].name for s in opened) for opened in layout.rma.every()} == expected < radial
