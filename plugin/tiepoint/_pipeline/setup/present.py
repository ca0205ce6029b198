"""The network as it is now: `--state` and `--previous`, laid over the model's normal state."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..._inputs.state import read_listing
from ..._opendss.solving.commands import disable, operate, quoted, set_capacitor, set_tap
from ..._opendss.solving.preamble import join_switches
from ..._records.codes import Code
from ..._records.errors import InputError
from ..._records.feeder import Branch, Feeder, Switch
from ..._records.findings import Finding, naming
from ..._records.options import Options
from ..._records.profile import FrameText
from ..._records.state import DeviceState, StateOrders
from ..._topology.darkness import Darkness, darkness_of
from ..._topology.outage import named_elements
from ..._topology.selection import devices_of
from ..._topology.ties import rejoined_stubs
from .previous import Previous, read_previous
from .state_names import capacitor_steps, device_states

_SAME_CHARGE_PCT = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Present:
    """How the network differs from its model when a study starts. Devices have their full names."""

    model: Feeder
    """The feeder in the model's normal state."""
    is_given: bool = False
    """Whether the study has `--state` or `--previous`."""
    states: dict[str, DeviceState] = field(default_factory=dict)
    """The devices that are not normal, or have a tag, a charge or a position."""
    abnormal: dict[str, bool] = field(default_factory=dict)
    """The branches that are not in their normal state, each with whether it is closed."""
    tripped: frozenset[str] = frozenset()
    """The open branches that fed what a named outage has cut off. The study's feeder has them closed."""
    tripped_poles: frozenset[str] = frozenset()
    """The same for single poles. The plan starts with them closed too, and recloses any that it does not open."""
    kept_dead: tuple[str, ...] = ()
    """The tagged lines that the outage has cut off. They are out of service with it."""
    held: frozenset[str] = frozenset()
    """The branches that must not move: tagged ones, and those around what is dead for an unknown reason."""
    orders: StateOrders = field(default_factory=StateOrders)
    previous: Previous | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def tags(self) -> dict[str, str]:
        return {name: state.tag for name, state in self.states.items() if state.tag}

    @property
    def tagged_plant(self) -> list[str]:
        """The tagged inverters and capacitors, which take no orders. A tagged regulator has lost its control."""
        in_service = (name for name in self.tags if self.states[name].closed is not False)
        return [name for name in in_service if name.startswith(("PVSystem.", "Storage.", "Capacitor."))]

    @property
    def moved_by_crew(self) -> dict[str, bool]:
        """The switches that earlier plans had a crew move, and that still stand so, each with whether it is closed."""
        ordered = self.previous.moved_by_crew if self.previous else {}
        normal = {line.name: line.conducts for line in _branches(self.model)} if ordered else {}
        return {name: closed for name, closed in ordered.items() if self.abnormal.get(name, normal.get(name)) == closed}


def present_state(model: Feeder, options: Options) -> Present:
    """Return the state of `--state` and `--previous`, and what it means for any `--outage`."""
    outage = named_elements(model, options.outage) if options.outage else []
    is_given = options.state is not None or options.previous is not None
    if not is_given and _are_live(model, outage):
        return Present(model=model)
    previous = read_previous(model, options)
    branches = {branch.name: branch for branch in _branches(model)}
    known = {*branches, *capacitor_steps(model), *(unit.name for unit in (*model.inverters, *model.generators))}
    states = {name: state for name, state in previous.states.items() if name in known} if previous else {}
    findings = list(previous.findings) if previous else []
    if options.state is not None:
        told, unused = _told(model, options.state, list(branches.values()))
        findings += unused + (_departures(previous, states, told) if previous else [])
        states |= {name: state.over(states.get(name, state)) for name, state in told.items()}

    abnormal = {
        name: state.closed
        for name, state in states.items()
        if name in branches and state.closed is not None and branches[name].conducts != state.closed
    }
    states = {
        name: state
        for name, state in states.items()
        if name in abnormal or name not in branches or state.tag or state.position is not None
    }
    devices = _devices(model, branches, abnormal)
    dark = darkness_of(model, devices, abnormal, outage) if abnormal or outage else Darkness()
    tagged = {name for name, state in states.items() if state.tag and name in branches}
    tripped_poles = dark.tripped_poles - tagged
    unexplained = {name: closed for name, closed in abnormal.items() if name not in tripped_poles}
    present = Present(
        model=model,
        is_given=is_given,
        states=states,
        abnormal=abnormal | dict.fromkeys(dark.tripped, False),
        tripped=dark.tripped,
        tripped_poles=tripped_poles,
        kept_dead=tuple(
            name for name in sorted(tagged) if _is_plain(model, branches[name], dark) and name not in outage
        ),
        held=frozenset(tagged | dark.fences | set(_partly_opened(devices, unexplained))),
        previous=previous,
        findings=tuple(findings),
    )
    return replace(present, orders=orders_within(model, present))


def _is_plain(model: Feeder, branch: Branch, dark: Darkness) -> bool:
    """Return whether a branch is no switching device, and lies in what the outage has cut off."""
    is_device = branch.flagged or branch.name in model.guarded or branch.name in dark.tripped
    return branch.conducts and not is_device and dark.cut_off.issuperset(branch.buses)


def _branches(model: Feeder) -> list[Branch]:
    """Return the series branches, with each stub redrawn as the open tie that it stands for."""
    stubs = rejoined_stubs(model)
    return [stubs.get(branch.name, branch) for branch in model.branches if branch.series]


def _are_live(model: Feeder, elements: Sequence[str]) -> bool:
    """Return whether the model has voltage at both ends of each of these elements that is a branch."""
    ends = (end for branch in model.branches if branch.name in elements for end in branch.nodes) if elements else ()
    return all(any(n >= 0 and model.live[n] for n in end) for end in ends)


def _told(model: Feeder, source: object, branches: Sequence[Branch]) -> tuple[dict[str, DeviceState], list[Finding]]:
    """Read `--state`. If it lists only one pole of a switch, that row stands for them all."""
    listing = read_listing(source if isinstance(source, FrameText) else Path(str(source)))
    if not listing.rows and not isinstance(source, FrameText):
        raise InputError(f"{source} has a heading, but lists no device.")
    states, findings = device_states(model, listing)
    fused = {protector.switched for protector in model.protectors if protector.name.startswith("Fuse.")}
    for device in devices_of((branch for branch in branches if not branch.windings and branch.name not in fused), ()):
        listed_poles = [states[line.name] for line in device.lines if line.name in states]
        if len(listed_poles) == 1:
            states |= {line.name: listed_poles[0]._replace(device=line.name) for line in device.lines}
    return states, findings


def _departures(
    previous: Previous, planned: Mapping[str, DeviceState], told: Mapping[str, DeviceState]
) -> list[Finding]:
    """Return a warning if the state is not where the previous plan should have got to."""
    departures = {}
    for name in (name for name in told if name in planned):
        now, due = told[name], planned[name]
        if None not in (now.closed, due.closed) and now.closed != due.closed:
            departures[name] = "closed, not open" if now.closed else "open, not closed"
        elif now.soc_pct is not None and due.soc_pct is not None and abs(now.soc_pct - due.soc_pct) > _SAME_CHARGE_PCT:
            departures[name] = f"{now.soc_pct:.0f} %, not {due.soc_pct:.0f} %"
    lead = f"The state is not where {previous.name} should have got to, and the state is followed"
    return [naming(Code.PREVIOUS_NOT_FOLLOWED, lead, departures)] if departures else []


def _devices(model: Feeder, branches: Mapping[str, Branch], abnormal: Collection[str]) -> list[Switch]:
    """Return all that can part the network: switches, protective devices, and whatever is open in either state."""
    buses = set(model.buses)
    parting = (
        branch
        for name, branch in branches.items()
        if branch.flagged or not branch.intact or name in model.guarded or name in abnormal
    )
    return devices_of((branch for branch in parting if buses.issuperset(branch.buses)), ())


def _partly_opened(devices: Sequence[Switch], abnormal: Mapping[str, bool]) -> Iterator[str]:
    """Yield the poles of each device that the state opens on some phases only. Closing one would end that."""
    for device in devices:
        closed = [abnormal.get(line.name, line.conducts) for line in device.lines]
        if any(closed) and not all(closed) and any(line.name in abnormal for line in device.lines):
            yield from (line.name for line in device.lines)


def orders_within(model: Feeder, present: Present) -> StateOrders:
    """Return the commands that take a model to the state just before any outage. Devices that it lacks are left out."""
    branches = {branch.name: branch for branch in _branches(model)}
    wanted = present.abnormal | dict.fromkeys(present.tripped | present.tripped_poles, True)
    closed = {name: now for name, now in wanted.items() if name in branches and branches[name].conducts != now}
    stubs = rejoined_stubs(model)
    moved = {name: Switch((branches[name],), rejoined=name in stubs) for name in sorted(closed)}
    joins = join_switches([switch for name, switch in moved.items() if closed[name]])
    settings = [command for name, switch in moved.items() for command in operate(switch, closed[name])]
    settings += [command for state in present.states.values() for command in _plant_orders(model, state)]
    return StateOrders(tuple(joins), tuple(settings), frozenset(closed))


def _plant_orders(model: Feeder, state: DeviceState) -> Iterator[str]:
    """Yield the commands for a regulator, capacitor, inverter or generator. A tag takes its control away."""
    name = state.device
    for regulator in (regulator for regulator in model.regulators if regulator.transformer == name):
        if state.position is not None:
            positions_pu = regulator.positions_pu
            yield set_tap(name, regulator.winding, positions_pu[len(positions_pu) // 2 + state.position])
        yield from disable(regulator.controls if state.tag else ())
    if steps := capacitor_steps(model).get(name):
        if state.position is not None:
            yield from set_capacitor(name, [int(k < state.position) for k in range(len(steps))])
        yield from disable(c.name for c in model.capacitor_controls if c.capacitor == name and state.tag)
    if not any(unit.name == name for unit in (*model.inverters, *model.generators)):
        return
    if state.soc_pct is not None:
        yield f"Edit {quoted(name)} %stored={state.soc_pct:.12g}"
    if state.closed is False:
        yield from disable([name])


def with_tagged_outages(options: Options, present: Present) -> Options:
    """Return the options in which the tagged lines that an outage has cut off are out too, for the whole study."""
    if not present.kept_dead:
        return options
    hours = options.outage_hours
    if hours is not None:
        own = hours if isinstance(hours, tuple) else (hours,) * len(options.outage)
        hours = (*own, *[f"0-{24 * options.days}"] * len(present.kept_dead))
    return replace(options, outage=(*options.outage, *present.kept_dead), outage_hours=hours)
