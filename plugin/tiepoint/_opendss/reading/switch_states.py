"""Works out which switches are open as the feeder stands, from their controls. Runs in the engine's process.

The states read straight after a compile can be wrong. A SwtControl carries out its Action only in a later solve, and
never under ControlMode=off, and every control returns its switch to Normal when a solution mode is set. So a switch
counts as open if it is open after the first solve, or if its control has Normal=open.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._records.codes import Code
from ..._records.feeder import LIVE_PU
from ..._records.findings import Finding, naming
from ..._records.stated import StatedControl
from ..solving.commands import quoted
from .elements import Elements, activate, full_name

_OPEN, _CLOSED = 1, 2
"""The engine's codes for the states of a SwtControl."""
_OFF, _STATIC, _EVENT = -1, 0, 1
"""The engine's codes for control modes. Static and event control carry out an action whatever its delay."""


class _Pole(NamedTuple):
    """A phase of a switched branch, or all its phases if `phase` is 0, and the control that operates it."""

    branch: str
    terminal: int
    phase: int
    control: str


class SwitchStates:
    """Puts every controlled switch in its as-is state and disables its control, so that no solve can move it."""

    def __init__(self, dss: Any, read: Elements, stated: Mapping[str, StatedControl]) -> None:
        self._dss, self._circuit, self._read, self._stated = dss, dss.ActiveCircuit, read, stated
        self._element = self._circuit.ActiveCktElement
        self.switch_controls: list[str] = []
        self.controlled: set[str] = set()
        """The branches under a SwtControl."""
        self.guarded: set[str] = set()
        """Those branches, and the ones that protection can open."""
        self.locked: set[str] = set()
        self.switched_by: dict[str, str] = {}
        self.resets: list[str] = []
        """Commands that cancel the actions which a freshly loaded circuit may still have in its queue."""
        self._normally_open: list[_Pole] = []
        self._held_open: list[_Pole] = []
        self._undelayed: list[_Pole] = []
        self._left_closed: list[_Pole] = []
        self._blocked: list[_Pole] = []

    @property
    def doubtful(self) -> frozenset[str]:
        """The switches that are closed in OpenDSS although the model probably means them to be open."""
        return frozenset(pole.branch for pole in self._blocked)

    def settle(self, protection: Sequence[str]) -> None:
        """Set the switches under every SwtControl, and under these fuses, reclosers and relays."""
        for control in self._circuit.SwtControls:  # only the enabled ones
            self._settle_switch_control(control)
        for name in protection:
            self._settle_protector(name)

    def overrule(self, branches: Collection[str]) -> None:
        """Forget what the controls say of these branches, whose state is known."""
        for poles in (self._normally_open, self._held_open, self._undelayed, self._blocked):
            poles[:] = [pole for pole in poles if pole.branch not in branches]

    def keep_supply(self) -> bool:
        """Close each normally open switch that must supply load because the model holds a normally closed one open.

        Such a model describes an abnormal state of the feeder. Call this after a solve. Returns whether the circuit
        must be solved again.
        """
        if not any(self._has_dead_end(pole) for pole in self._held_open):
            return False
        self._left_closed = [pole for pole in self._normally_open if self._has_dead_end(pole)]
        for pole in self._left_closed:
            self._normally_open.remove(pole)
            self.resets.append(f"Close {quoted(pole.branch)} {pole.terminal} {pole.phase}")
            activate(self._circuit, pole.branch).Close(pole.terminal, pole.phase)
        return bool(self._left_closed)

    def findings(self) -> Iterator[Finding]:
        sentences = {
            "These count as open, because their control has Normal=open, which OpenDSS applies whenever a mode "
            "is set": self._normally_open,
            "These count as open, because their control is told to open them. Under the model's ControlMode a snapshot "
            "in OpenDSS would leave them closed": self._undelayed,
            "These count as open, as the model leaves them, although their control would close them in OpenDSS "
            "whenever a mode is set, for want of Normal=open": self._held_open,
            "These are normally open, but count as closed: they carry the load of a switch that the model holds open": (
                self._left_closed
            ),
        }
        for lead, poles in sentences.items():
            if poles:
                yield naming(Code.SWITCH_STATE_READ, lead, {pole.branch: pole.control for pole in poles})
        if self._blocked:
            yield naming(
                Code.LOCKED_CLOSED,
                "CHECK THESE SWITCHES. Their control is told to open them, but Lock=yes stops it, so OpenDSS leaves "
                "them closed and so does the study. To lock one open, write State=open before Lock=yes",
                {pole.branch: pole.control for pole in self._blocked},
            )

    def _settle_switch_control(self, control: Any) -> None:
        name, locked = f"SwtControl.{control.Name}", control.IsLocked
        ordered, believed, normal = control.Action, control.State, control.NormalState
        pole = _Pole(full_name(control.SwitchedObj), control.SwitchedTerm, 0, name)
        mode = self._circuit.Solution.ControlMode
        acts = mode in (_STATIC, _EVENT) or (mode != _OFF and not control.Delay)
        self._element.Enabled = False
        self.switch_controls.append(name)
        self.controlled.add(pole.branch)
        stated = self._take(pole, locked=locked)
        is_open = self._element.IsOpen(pole.terminal, 0)
        if locked:
            if not self._is_open_anywhere() and (_OPEN in (ordered, believed) or stated.ignored_opening):
                self._blocked.append(pole)
            return
        if ordered != believed:
            opens = ordered == _OPEN
            self._undelayed += [pole] if opens and not (is_open or acts) else []
            is_open = opens or (is_open and not acts)
            # The queue keeps an action even for a disabled control, and drops it only if the state already agrees.
            branch = f"{quoted(pole.branch)} {pole.terminal}"
            self._dss.Text.Command = cancel = f"Edit {quoted(name)} state={'open' if opens else 'closed'}"
            self._dss.Text.Command = f"{'Open' if is_open else 'Close'} {branch}"
            self.resets += [cancel] + [f"Open {branch}"] * (is_open or normal == _OPEN)
            activate(self._circuit, pole.branch)
        self._apply_normal(pole, normal == _OPEN, is_open)

    def _settle_protector(self, name: str) -> None:
        read = self._read
        self._circuit.SetActiveElement(name)
        branch, terminal = read.switched_element(), int(read.text("switchedterm"))
        normal = read.text("normal").strip("[], ").replace(",", " ").split()
        self._element.Enabled = False  # a trip in the survey's solve must not pass for a normally open point
        stated = self._stated.get(name.lower(), StatedControl())
        self._take(_Pole(branch, terminal, 0, name), locked=stated.locked)
        if stated.ignored_opening and not self._is_open_anywhere():
            self._blocked.append(_Pole(branch, terminal, 0, name))
        states = enumerate(normal[: self._element.NumPhases], 1) if name.startswith("Fuse.") else [(0, normal[0])]
        for phase, state in states:
            self._apply_normal(
                _Pole(branch, terminal, phase, name), state == "open", self._element.IsOpen(terminal, phase)
            )

    def _take(self, pole: _Pole, *, locked: bool) -> StatedControl:
        """Record a control's branch, make it the active element, and open the phases that the model's text opens."""
        stated = self._stated.get(pole.control.lower(), StatedControl())
        self.guarded.add(pole.branch)
        self.switched_by[pole.control] = pole.branch
        self.locked.update([pole.branch] if locked else [])
        activate(self._circuit, pole.branch)
        for phase in stated.open_poles:
            if phase <= self._element.NumPhases:
                self._element.Open(pole.terminal, phase)
        return stated

    def _apply_normal(self, pole: _Pole, normally_open: bool, is_open: bool) -> None:
        if normally_open and not is_open:
            self._element.Open(pole.terminal, pole.phase)
            self._normally_open.append(pole)
        elif is_open and not normally_open:
            self._held_open.append(pole)

    def _is_open_anywhere(self) -> bool:
        element = self._element
        return not element.Enabled or any(element.IsOpen(end + 1, 0) for end in range(element.NumTerminals))

    def _has_dead_end(self, pole: _Pole) -> bool:
        element = activate(self._circuit, pole.branch)
        if not (self._normally_open and element.Enabled and element.NumTerminals == 2):
            return False
        volts = np.asarray(element.VoltagesMagAng)[::2].reshape(2, -1).max(axis=1)
        return bool(volts.min() <= LIVE_PU * volts.max())
