"""Seeded feeders with reclosers and ties, and their reliability worked out failure by failure."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from plain import BASES, SOURCE

RATE, REPAIR_H, SWITCHING_H = 0.065, 5.0, 1.0

# Two feeders. Load b is fed over 1 km of thin line, and loses less at the end of the other feeder's 4 km.
TWO_FEEDERS = f"""{SOURCE}
New Line.thin bus1=s bus2=a r1=3 x1=1 length=1 units=km
New Line.thick bus1=s bus2=c r1=0.05 x1=0.1 length=4 units=km
New Line.ab bus1=a bus2=b switch=yes
New Line.tie bus1=c bus2=b switch=yes
New Load.a bus1=a kv=12.47 kw=100 numcust=10
New Load.b bus1=b kv=12.47 kw=900 numcust=20
New Load.c bus1=c kv=12.47 kw=200 numcust=10
{BASES}Open Line.tie 1
"""
# Its SAIFI, SAIDI and kWh not supplied, by hand: as it stands, and with b moved.
AS_IS = 0.065 * np.array([(10 + 20 + 40) / 40, (50 + 20 + 200) / 40, 500 + 900 + 4000])
MOVED = 0.065 * np.array([(10 + 80 + 40) / 40, (50 + 80 + 200) / 40, 500 + 3600 + 4000])


class Network(NamedTuple):
    """Section 0 is the source's bus. Each other section is a line with a load at its end."""

    km: list
    customers: list
    kw: list
    switches: dict
    """The two sections of each switch, by name. Reclosers are named r*, and ties t*."""
    script: str

    @property
    def ties(self):
        return {name for name in self.switches if name.startswith("t")}


def network(seed, sections=9, ties=3):
    rng = np.random.default_rng(seed)
    km = [0.0, *rng.uniform(0.3, 4, sections).round(2).tolist()]
    customers, kw = [0, *rng.integers(1, 300, sections).tolist()], [0, *rng.integers(20, 300, sections).tolist()]
    switches, script = {}, SOURCE

    def switch(name, a, b, far_bus):
        switches[name] = (a, b)
        return f"New Line.{name} bus1={f'b{a}' if a else 's'} bus2={far_bus} switch=yes\n"

    for k in range(1, sections + 1):
        parent = 0 if k <= 2 else int(rng.integers(max(k - 3, 1), k))
        script += switch(f"r{k}" if k == 3 or (parent and rng.random() < 0.3) else f"s{k}", parent, k, f"a{k}")
        script += f"New Line.l{k} bus1=a{k} bus2=b{k} r1=0.2 x1=0.3 r0=0.2 x0=0.3 c1=0 c0=0 length={km[k]} units=km\n"
        script += f"New Load.d{k} bus1=b{k} kv=12.47 kw={kw[k]} pf=0.95 vminpu=0.6 numcust={customers[k]}\n"
    free = [pair for pair in combinations(range(1, sections + 1), 2) if pair not in switches.values()]
    for k, at in enumerate(rng.choice(len(free), ties, replace=False)):
        script += switch(f"t{k}", *free[at], f"b{free[at][1]}")
    return Network(km, customers, kw, switches, script + BASES + "".join(f"Open Line.t{k} 1\n" for k in range(ties)))


def _joined(net, start, through, barred=()):
    found, grew = {start} - set(barred), True
    while grew:
        beside = {s for name in through if found.intersection(net.switches[name]) for s in net.switches[name]}
        grew = beside - found - set(barred)
        found |= grew
    return found


def by_hand(net, opened, remote=(), reclosers=()):
    """Return SAIFI, SAIDI and kWh not supplied with these switches open, by walking the network for each failure."""
    everyone, closed = set(range(len(net.km))), set(net.switches) - set(opened)
    protective = {name for name, ends in net.switches.items() if name.startswith("r") or 0 in ends} | {*reclosers}
    count, hours = np.zeros(len(net.km)), np.zeros(len(net.km))
    for failed, km in enumerate(net.km):
        tripped = _joined(net, failed, closed - protective)
        isolated = _joined(net, failed, closed - protective - set(remote))
        by_remote = _joined(net, 0, closed | set(remote), isolated)
        by_crew = _joined(net, 0, net.switches, {failed})
        for section in everyone - _joined(net, 0, closed, tripped):
            if section not in by_remote:  # five minutes are momentary, and count in no index
                count[section] += RATE * km
                hours[section] += RATE * km * (SWITCHING_H if section in by_crew else REPAIR_H)
    return np.average(count, weights=net.customers), np.average(hours, weights=net.customers), hours @ net.kw


def radial_topologies(net):
    """Return each set of open switches that leaves every section with one path to the source."""
    candidates = map(set, combinations(net.switches, len(net.ties)))
    return [opened for opened in candidates if len(_joined(net, 0, set(net.switches) - opened)) == len(net.km)]
