"""Carries a plan out in plain OpenDSS as an operator would, from the result's tables alone."""

import numpy as np
import pytest

import plain
import tiepoint


def follow_order(circuit, order):
    """Enter a set-point with the control on, or put the device on manual and run it to its position."""
    controls = order.controls.split(", ") if order.controls else []
    if np.isfinite(order.set_point_v):
        plain.send(f"Edit {order.controls} enabled=yes vreg={order.set_point_v:.1f} band={order.band_v:.1f} r=0 x=0")
        return
    if np.isfinite(order.tap_pu):
        plain.send(f"Edit {controls[0]} tapnum={order.position}")
    else:
        circuit.Capacitors.Name = order.device.partition(".")[2]
        circuit.Capacitors.States = [int(k < order.position) for k in range(circuit.Capacitors.NumSteps)]
        plain.send(f"Close {order.device} 1")
    for control in controls:
        plain.send(f"Edit {control} enabled=no")


def taps_pu(circuit):
    """The ratio of each controlled winding, by its transformer's name."""
    found = {}
    for name in circuit.RegControls.AllNames if circuit.RegControls.Count else ():
        transformer, winding = (plain.get(f"RegControl.{name}.{what}") for what in ("transformer", "tapwinding"))
        kind = "Transformer" if circuit.SetActiveElement(f"Transformer.{transformer}") >= 0 else "AutoTrans"
        ratios = plain.get(f"{kind}.{transformer}.taps").strip("[], ").replace(",", " ").split()
        found[f"{kind}.{transformer}"] = float(ratios[int(winding) - 1])
    return found


def carry_out(feeder, result, *, first=""):
    """Assert that each step ends on the plan's taps, load and losses. `first` is sent before the first order.

    A plan without tap or capacitor orders goes through `apply_step`.
    """
    mode = f"daily stepsize={result.step_h}h" if result.steps > 1 else "snapshot"
    circuit = plain.circuit(
        f'Redirect "{feeder}"\nSet mode={mode} number=1 maxiterations=300 maxcontroliter=100\n{first}'
    )
    orders, switching, steps = (result.table(name) for name in ("device_orders", "switching_order", "steps"))
    planned_taps = result.frame("tap_pu")
    for step in steps.itertuples():
        if orders.empty:
            tiepoint.apply_step(result, step.step, plain._engine)
        else:
            for operation in switching[switching.step == step.step].itertuples():
                plain.send(f"{operation.action} {operation.switch} 1")
            for order in orders[orders.hour == step.hour].itertuples():
                follow_order(circuit, order)
        plain.send("Solve")
        assert circuit.Solution.Converged
        served_kw = sum(circuit.ActiveCktElement.Powers[::2].sum() for _ in circuit.Loads)
        assert served_kw == pytest.approx(step.load_kw, rel=1e-3)
        assert circuit.Losses[0] / 1e3 == pytest.approx(step.loss_kw, rel=2e-3)
        assert taps_pu(circuit) == pytest.approx(planned_taps.iloc[step.step].to_dict(), abs=1e-5)
