"""Moves taps and capacitors as the engine's static control loop does, for many topologies at once."""

from typing import Any

import numpy as np

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.controls import HIGHEST, LOWEST, MEAN, Band
from ..._records.feeder import GROUND, Branch
from ..._topology.sensing import pt_pairs
from ..._topology.service import phase_pairs
from .flow import DeviceInjections, Solution
from .measurements import Measurement
from .network import incidence
from .reduction import Reduction

_MOST_ROUNDS = 100
"""Rounds of control actions in one step, as the engine is allowed."""
_TAP_DAMPING = 0.7
"""The engine moves this share of the taps that it thinks are needed, and then looks again."""
_KINDS = ("voltage", "current", "kvar", "powerfactor", "time")


class Controls:
    """The feeder's regulator and capacitor controls, after RegControl.pas and CapControl.pas of the engine.

    `measure` gives the signals that the controls see, such as a compensated voltage. `settle` takes these as linear in
    the settings, which is near enough to tell where each control stops, and costs no power flow. Each control watches
    three phases, with the last repeated where its element has fewer.
    """

    def __init__(self, reduction: Reduction, devices: DeviceInjections) -> None:
        network, feeder = reduction.network, reduction.network.feeder
        branches = {branch.name: branch for branch in feeder.branches}
        there, self._taps = network.admittances, len(feeder.regulators)
        regulators = [(k, r) for k, r in enumerate(feeder.regulators) if r.transformer in there and r.most_taps]
        banks = [
            (self._taps + feeder.switched_capacitors.index(c.capacitor), c)
            for c in feeder.capacitor_controls
            if c.capacitor in feeder.switched_capacitors
            and c.element in branches
            and c.element in there
            and c.kind in _KINDS
        ]
        self.columns: Ints = np.array(
            [k for k, _ in (*regulators, *banks)] if feeder.controls_act else [], dtype=np.intp
        )
        """The setting that each control moves."""
        if not len(self.columns):
            return
        self._count = len(regulators)
        ends = [(branches[r.transformer], r.sensed_winding - 1) for _, r in regulators]
        ends += [(branches[c.element], c.terminal - 1) for _, c in banks]
        pairs = [pt_pairs(feeder, r, branches[r.transformer]) for _, r in regulators]
        delta = {name: any(w.delta for w in branches[name].windings) for name in (c.capacitor for _, c in banks)}
        pairs += [_to_ground(*end, delta[c.capacitor]) for end, (_, c) in zip(ends[self._count :], banks, strict=True)]
        near, far = np.array([[own[min(p, len(own) - 1)] for p in range(3)] for own in pairs]).reshape(-1, 2).T
        rows, shape = np.arange(len(near)), (len(near), len(feeder.nodes))
        self.voltage = Measurement(reduction, incidence(rows, near, shape) - incidence(rows, far, shape), near)
        phases = np.array([branch.phases for branch, _ in ends])
        first = np.array([there.first_ends[branch.name] + end * len(branch.nodes[0]) for branch, end in ends])
        slots = (first[:, None] + np.minimum(np.arange(3), phases[:, None] - 1)).ravel()
        self.current = Measurement.of_currents(reduction, devices, slots)
        self._real = np.arange(3) < phases[:, None]
        self._devices, self._device_slot = (
            devices,
            np.where(np.isin(slots, devices.slots), np.searchsorted(devices.slots, slots), -1),
        )
        self._read_regulators([r for _, r in regulators], ends[: self._count])
        steps = [len(feeder.loaded_state.capacitor_steps[k - self._taps]) for k, _ in banks]
        self._read_banks([c for _, c in banks])
        self.steps: Floats = np.concatenate([self._regulators["tap_step_pu"], 1 / np.array(steps, dtype=float)])
        """By how much each control moves its setting at a time."""

    def _read_regulators(self, regulators: list[Any], ends: list[tuple[Branch, int]]) -> None:
        names = ("tap_step_pu", "most_taps", "pt_ratio", "pt_phase", "ct_amps", "limit_v", "delay_s", "reverse_kw")
        names += ("reversed_as_loaded", "reverse_delay_s", "neutral_in_reverse", "cogeneration")  # type: ignore[assignment]
        self._regulators = table = {name: np.array([getattr(r, name) for r in regulators]) for name in names}
        table["local"] = np.array([not r.remote_bus for r in regulators], dtype=bool)
        table["sign"] = np.array([1.0 if r.winding == r.sensed_winding else -1.0 for r in regulators])
        table["reverses"] = np.array([r.reverse is not None and not r.remote_bus for r in regulators], dtype=bool)
        table["low"], table["high"] = np.array([r.tap_range_pu for r in regulators]).reshape(-1, 2).T
        table["base_v"] = np.array(
            [1e3 * b.windings[k].kv / (1 if b.phases == 1 or b.windings[k].delta else 3**0.5) for b, k in ends]
        )
        self._bands = [
            Band(*(np.array([band[k] for band in bands]) for k in range(4)))  # type: ignore[arg-type]
            for bands in ([r.forward for r in regulators], [r.reverse or r.forward for r in regulators])
        ]

    def _read_banks(self, controls: list[Any]) -> None:
        names = ("on", "off", "pt_ratio", "ct_ratio", "pt_phase", "ct_phase", "on_delay_s", "off_delay_s")
        self._banks = table = {name: np.array([getattr(c, name) for c in controls]) for name in names}
        table["kind"] = np.array([_KINDS.index(c.kind) for c in controls], dtype=np.intp)
        table["sense"] = np.array(
            [1.0 if c.kind in ("current", "kvar") else -1.0 for c in controls]
        )  # +1: on when high
        table["timed"] = np.array([c.kind == "time" for c in controls], dtype=bool)
        self._has_clocks = bool(table["timed"].any())
        table["low"], table["high"] = np.array([c.override_v or (0.0, np.inf) for c in controls]).reshape(-1, 2).T
        for name in ("on", "off"):  # a leading power factor runs on from 1 to 2
            table[name] = np.where((table["kind"] == 3) & (table[name] < 0), 2 + table[name], table[name])

    def measure(self, solution: Solution, folded: tuple[Complexes, Complexes], closed: Bools) -> Floats:
        """Return the controls' signals, shaped (case, topology, signal).

        They come in six blocks. The regulators have their forward voltage, reverse voltage, uncompensated voltage and
        kW. The capacitor controls have the quantity that they switch on, and their voltage.
        """
        r, c, count = self._regulators, self._banks, self._count
        scale, _ = self._devices.factors(solution.settings)
        scale = np.where(self._device_slot >= 0, scale[..., self._device_slot], 1.0)
        volts = self.voltage.read(solution, folded[0], closed).reshape(*scale.shape[:-1], -1, 3)
        amps = (self.current.read(solution, folded[1], closed) * scale).reshape(volts.shape)
        kva = (volts * amps.conj() * self._real).sum(axis=-1) / 1e3

        size = np.abs(volts[..., :count, :])
        phase = np.select(
            [r["pt_phase"] == HIGHEST, r["pt_phase"] == LOWEST],
            [size.argmax(-1), size.argmin(-1)],
            np.clip(r["pt_phase"], 0, 2),
        )
        at_pt = np.take_along_axis(volts[..., :count, :], phase[..., None].astype(np.intp), -1)[..., 0] / r["pt_ratio"]
        at_ct = (
            np.take_along_axis(amps[..., :count, :], phase[..., None].astype(np.intp), -1)[..., 0]
            / r["ct_amps"]
            * r["local"]
        )
        forward_v, reverse_v = (
            np.where(
                band.drop_size_v != 0,
                np.abs(at_pt) - np.abs(at_ct) * band.drop_size_v,
                np.abs(at_pt + band.drop_v * at_ct),
            )
            for band in self._bands
        )
        reverse_v = np.where(r["cogeneration"], reverse_v, reverse_v / solution.settings[..., self.columns[:count]])

        bank_v = _chosen(np.abs(volts[..., count:, :]), c["pt_phase"], self._real[count:]) / c["pt_ratio"]
        bank_amps = _chosen(np.abs(amps[..., count:, :]), c["ct_phase"], self._real[count:]) / c["ct_ratio"]
        flow = kva[..., count:]
        factor = np.abs(flow.real) / np.maximum(np.abs(flow), 1e-9)
        signal = np.choose(c["kind"], [bank_v, bank_amps, flow.imag, np.where(flow.imag < 0, 2 - factor, factor), 0.0])
        return np.concatenate([forward_v, reverse_v, np.abs(at_pt), -kva[..., :count].real, signal, bank_v], axis=-1)

    def settle(
        self, signals: Floats, solved: Floats, slopes: Floats, start: Floats, acting: Bools, hours: Floats
    ) -> Floats:
        """Return the settings at which the controls come to rest in each step, beginning the day from `start`.

        `signals` were measured at the settings `solved`; the first axis of both is the power flow, and each signal is
        taken from the one nearest to it. `slopes`, shaped (step, topology, control, signal), are per unit of each
        control's setting. `hours` is the clock in each step, and `acting` marks the controls that no orders replace.
        """
        settings, at = solved[-1].copy(), self.columns
        solved = solved[..., at]
        now = np.tile(start[at], (settings.shape[1], 1))
        r, count, weights = self._regulators, self._count, np.sqrt(np.arange(len(at)) + np.pi)
        reversible = r["reverses"] & acting[:count]
        backwards = np.tile(reversible & r["reversed_as_loaded"].astype(bool), (len(now), 1))
        for step, hour in enumerate(hours.tolist()):
            now[:, ~acting], sizes = solved[-1, step][:, ~acting], np.abs(slopes[step])
            hunting, marks = np.zeros((len(now), 1), dtype=bool), np.empty((_MOST_ROUNDS, len(now)))
            for turn in range(_MOST_ROUNDS):
                # Controls that come back to where they were would go round for ever.
                marks[turn] = now @ weights + backwards @ weights[:count]
                hunting[:, 0] |= (np.abs(marks[:turn] - marks[turn]) < 1e-9).any(axis=0)
                away = (now - solved[:, step])[:, :, None]
                guesses = signals[:, step] + (away @ slopes[step])[:, :, 0]
                seen = (np.abs(away) @ sizes)[:, :, 0].argmin(axis=0).choose(guesses) if len(away) > 1 else guesses[0]
                moves, delay_s = np.empty((2, *now.shape))
                moves[:, :count], delay_s[:, :count] = self._tap_moves(seen, now[:, :count], backwards), r["delay_s"]
                if len(at) > count:
                    moves[:, count:], delay_s[:, count:] = self._bank_moves(seen, now[:, count:], hour)
                delay_s[(np.abs(moves) < 1e-9) | ~acting | hunting] = np.inf
                first_s = delay_s.min(axis=1, keepdims=True)
                if reversible.any():  # turning round waits its turn too, and until then the tap may run the wrong way
                    kw = seen[:, 3 * count : 4 * count]
                    turning = reversible & ~hunting & np.where(backwards, kw > r["reverse_kw"], kw < -r["reverse_kw"])
                    turn_s = np.where(turning, r["reverse_delay_s"], np.inf)
                    first_s = np.minimum(first_s, turn_s.min(axis=1, keepdims=True))
                    backwards ^= turning & (turn_s <= first_s)
                if not np.isfinite(first_s).any():
                    break
                now += moves * (np.isfinite(delay_s) & (delay_s <= first_s))
            settings[step][:, at] = now
        return settings

    def _tap_moves(self, seen: Floats, taps: Floats, backwards: Bools) -> Floats:
        """Return the change of tap that each regulator wants next. `backwards` marks those that see a reverse flow."""
        r, count, (ahead, behind) = self._regulators, self._count, self._bands
        forward_v, reverse_v, own_v = (seen[:, k * count : (k + 1) * count] for k in range(3))
        boost_v, width_v, sign = ahead.centre_v - forward_v, np.asarray(ahead.width_v), r["sign"]
        if backwards.any():
            boost_v, width_v = (
                np.where(backwards, behind.centre_v - reverse_v, boost_v),
                np.where(backwards, behind.width_v, width_v),
            )
            sign = np.where(backwards & ~r["cogeneration"], -sign, sign)
        needed = np.abs(boost_v) > width_v / 2
        if r["limit_v"].any():
            capped = (r["limit_v"] > 0) & (own_v > r["limit_v"])
            boost_v, needed = np.where(capped, r["limit_v"] - own_v, boost_v), needed | capped
        wanted = np.rint(boost_v * r["pt_ratio"] / r["base_v"] / r["tap_step_pu"]) * sign * needed
        if r["neutral_in_reverse"].any():
            wanted = np.where(backwards & r["neutral_in_reverse"], np.rint((1 - taps) / r["tap_step_pu"]), wanted)
        count_taps = np.sign(wanted) * np.minimum(
            np.maximum(np.trunc(_TAP_DAMPING * np.abs(wanted)), 1), r["most_taps"]
        )
        return np.minimum(np.maximum(taps + count_taps * r["tap_step_pu"], r["low"]), r["high"]) - taps

    def _bank_moves(self, seen: Floats, shares: Floats, hour: float) -> tuple[Floats, Floats]:
        """Return the change in the share of each bank that its control wants next, and the delay before it acts."""
        c, first, banks = self._banks, 4 * self._count, shares.shape[1]
        signal, volts = c["sense"] * seen[:, first : first + banks], seen[:, first + banks :]
        on, off = signal > c["sense"] * c["on"], signal < c["sense"] * c["off"]
        if self._has_clocks:
            due = (hour - c["on"]) % 24 < (c["off"] - c["on"]) % 24
            on, off = np.where(c["timed"], due, on), np.where(c["timed"], ~due, off)
        low, high = (volts < c["low"]) & (shares == 0), (volts > c["high"]) & (shares > 0)
        on, off = (on | low) & ~high & (shares < 1 - 1e-9), (off | high) & ~low & (shares > 1e-9)
        return (1.0 * on - (off & ~on)) * self.steps[self._count :], np.where(on, c["on_delay_s"], c["off_delay_s"])


def _chosen(sizes: Floats, phase: Ints, real: Bools) -> Floats:
    """Return what each control reads from its phases: a given one, or the highest, the lowest or the mean."""
    own = sizes[..., np.arange(len(phase)), np.clip(phase, 0, 2).astype(np.intp)]
    mean = (sizes * real).sum(axis=-1) / real.sum(axis=-1)
    return np.select(
        [phase == HIGHEST, phase == LOWEST, phase == MEAN], [sizes.max(axis=-1), sizes.min(axis=-1), mean], own
    )


def _to_ground(branch: Branch, end: int, delta: bool) -> list[tuple[int, int]]:
    return phase_pairs((*branch.nodes[end][: branch.phases], GROUND), branch.phases, delta and branch.phases == 3)
