"""Moves taps and capacitors as the engine's static control loop does, for many topologies at once."""

from typing import Any, NamedTuple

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
        table["half_band_v"] = np.asarray(self._bands[0].width_v) / 2
        table["taps_per_v"] = table["sign"] * table["pt_ratio"] / table["base_v"] / table["tap_step_pu"]
        self._has_voltage_caps = bool(table["limit_v"].any())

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
        table["on_above"] = table["sense"] * table["on"]
        table["off_below"] = table["sense"] * table["off"]
        self._has_overrides = any(control.override_v for control in controls)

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
        settings = solved[-1].copy()
        solved = solved[..., self.columns]
        now = np.tile(start[self.columns], (settings.shape[1], 1))
        reversible = self._regulators["reverses"] & acting[: self._count]
        backwards = np.tile(reversible & self._regulators["reversed_as_loaded"].astype(bool), (len(now), 1))
        is_same_all_day = slopes.strides[0] == 0
        sizes = np.abs(slopes[0])
        for step, hour in enumerate(hours.tolist()):
            now[:, ~acting] = solved[-1, step][:, ~acting]
            sizes = sizes if is_same_all_day else np.abs(slopes[step])
            view = _LinearSignals(signals[:, step], solved[:, step], slopes[step], sizes)
            self._settle_step(view, now, backwards, acting, reversible if reversible.any() else None, hour)
            settings[step][:, self.columns] = now
        return settings

    def settle_from(self, signals: Floats, start: Floats, slopes: Floats, hours: Floats) -> Floats:
        """Return where the controls come to rest in separate cases, whose `signals` are at their settings `start`."""
        now, reversible = start.copy(), self._regulators["reverses"]
        backwards = np.tile(reversible & self._regulators["reversed_as_loaded"].astype(bool), (len(now), 1))
        view = _LinearSignals(signals[None], start[None], slopes, slopes)
        acting = np.ones(now.shape[1], dtype=bool)
        self._settle_step(view, now, backwards, acting, reversible if reversible.any() else None, hours[:, None])
        return now

    def _settle_step(
        self,
        view: "_LinearSignals",
        now: Floats,
        backwards: Bools,
        acting: Bools,
        reversible: Bools | None,
        hour: float | Floats,
    ) -> None:
        """Move the settings `now`, and turn the regulators marked `backwards`, until no control wants to act.

        In each round, those act whose delay is the shortest. Most of a search's time can go into this loop.
        """
        regulators = self._regulators
        count = self._count
        has_banks = now.shape[1] > count
        weights = np.sqrt(np.arange(now.shape[1]) + np.pi)
        may_act = np.tile(acting, (len(now), 1))
        marks = np.empty((_MOST_ROUNDS, len(now)))
        moves = np.empty(now.shape)
        delay_s = np.empty(now.shape)
        delay_s[:, :count] = regulators["delay_s"]
        for turn in range(_MOST_ROUNDS):
            marks[turn] = now @ weights if reversible is None else now @ weights + backwards @ weights[:count]
            if turn > 1:  # controls that come back to where they were would go round for ever
                may_act[np.abs(marks[:turn] - marks[turn]).min(axis=0) < 1e-9] = False
            seen = view.at(now)
            moves[:, :count] = self._tap_moves(seen, now[:, :count], None if reversible is None else backwards)
            if has_banks:
                moves[:, count:], delay_s[:, count:] = self._bank_moves(seen, now[:, count:], hour)
            wanting = (np.abs(moves) >= 1e-9) & may_act
            first_s = delay_s.min(axis=1, keepdims=True, where=wanting, initial=np.inf)
            if reversible is not None:  # turning round waits its turn too, and until then the tap may run the wrong way
                kw = seen[:, 3 * count : 4 * count]
                turning = np.where(backwards, kw > regulators["reverse_kw"], kw < -regulators["reverse_kw"])
                turning &= reversible & may_act[:, :count]
                turn_s = np.where(turning, regulators["reverse_delay_s"], np.inf)
                first_s = np.minimum(first_s, turn_s.min(axis=1, keepdims=True))
                backwards ^= turning & (turn_s <= first_s)
            if first_s.min() == np.inf:
                return
            now += moves * (wanting & (delay_s <= first_s))

    def _tap_moves(self, seen: Floats, taps: Floats, backwards: Bools | None) -> Floats:
        """Return the change of tap that each regulator wants next. `backwards` marks any that see a reverse flow."""
        regulators = self._regulators
        count = self._count
        ahead, behind = self._bands
        boost_v = ahead.centre_v - seen[:, :count]
        half_band_v = regulators["half_band_v"]
        taps_per_v = regulators["taps_per_v"]
        if backwards is not None:
            boost_v = np.where(backwards, behind.centre_v - seen[:, count : 2 * count], boost_v)
            half_band_v = np.where(backwards, behind.width_v / 2, half_band_v)
            taps_per_v = np.where(backwards & ~regulators["cogeneration"], -taps_per_v, taps_per_v)
        needed = np.abs(boost_v) > half_band_v
        if self._has_voltage_caps:
            own_v = seen[:, 2 * count : 3 * count]
            capped = (regulators["limit_v"] > 0) & (own_v > regulators["limit_v"])
            boost_v = np.where(capped, regulators["limit_v"] - own_v, boost_v)
            needed |= capped
        wanted = np.rint(boost_v * taps_per_v) * needed
        if backwards is not None:
            to_neutral = np.rint((1 - taps) / regulators["tap_step_pu"])
            wanted = np.where(backwards & regulators["neutral_in_reverse"], to_neutral, wanted)
        at_once = np.minimum(np.maximum(np.trunc(_TAP_DAMPING * np.abs(wanted)), 1), regulators["most_taps"])
        moved = taps + np.sign(wanted) * at_once * regulators["tap_step_pu"]
        return np.minimum(np.maximum(moved, regulators["low"]), regulators["high"]) - taps

    def _bank_moves(self, seen: Floats, shares: Floats, hour: float | Floats) -> tuple[Floats, Floats]:
        """Return the change in the share of each bank that its control wants next, and the delay before it acts."""
        banks = self._banks
        first_signal = 4 * self._count
        first_voltage = first_signal + shares.shape[1]
        signal = banks["sense"] * seen[:, first_signal:first_voltage]
        on = signal > banks["on_above"]
        off = signal < banks["off_below"]
        if self._has_clocks:
            due = (hour - banks["on"]) % 24 < (banks["off"] - banks["on"]) % 24
            on = np.where(banks["timed"], due, on)
            off = np.where(banks["timed"], ~due, off)
        if self._has_overrides:
            too_low = (seen[:, first_voltage:] < banks["low"]) & (shares == 0)
            too_high = (seen[:, first_voltage:] > banks["high"]) & (shares > 0)
            on = (on | too_low) & ~too_high
            off = (off | too_high) & ~too_low
        on &= shares < 1 - 1e-9
        off &= shares > 1e-9
        step = self.steps[self._count :]
        return np.where(on, step, -step * off), np.where(on, banks["on_delay_s"], banks["off_delay_s"])


class _LinearSignals(NamedTuple):
    """The controls' signals in one step, as linear in the settings around each of a few power flows."""

    signals: Floats
    """Shaped (power flow, topology, signal)."""
    solved: Floats
    """The settings of each power flow, shaped (power flow, topology, control)."""
    slopes: Floats
    """Shaped (topology, control, signal)."""
    slope_sizes: Floats

    def at(self, settings: Floats) -> Floats:
        """Return the signals at these settings, each from the power flow that is nearest for it."""
        away = (settings - self.solved).swapaxes(0, 1)
        guesses = self.signals.swapaxes(0, 1) + away @ self.slopes
        seen = guesses[:, 0]
        if len(self.solved) > 1:
            distances = np.abs(away) @ self.slope_sizes
            nearest = distances[:, 0]
            for k in range(1, len(self.solved)):
                seen = np.where(distances[:, k] < nearest, guesses[:, k], seen)
                nearest = np.minimum(distances[:, k], nearest)
        return seen


def _chosen(sizes: Floats, phase: Ints, real: Bools) -> Floats:
    """Return what each control reads from its phases: a given one, or the highest, the lowest or the mean."""
    own = sizes[..., np.arange(len(phase)), np.clip(phase, 0, 2).astype(np.intp)]
    mean = (sizes * real).sum(axis=-1) / real.sum(axis=-1)
    return np.select(
        [phase == HIGHEST, phase == LOWEST, phase == MEAN], [sizes.max(axis=-1), sizes.min(axis=-1), mean], own
    )


def _to_ground(branch: Branch, end: int, delta: bool) -> list[tuple[int, int]]:
    return phase_pairs((*branch.nodes[end][: branch.phases], GROUND), branch.phases, delta and branch.phases == 3)
