"""Switch controls and protection in any combination of states, and the protection settings of OpenDSS 11."""

import random

import pytest

import plain
import tiepoint
from plain import ring, write
from tiepoint._opendss.staging import stage

CONTROLS = {
    "SwtControl": "switchedobj=Line.tie",
    "Recloser": "monitoredobj=Line.tie phasetrip=900",
    "Relay": "monitoredobj=Line.tie",
}


def drawn(seed):
    rng = random.Random(seed)
    kind = rng.choice(["SwtControl"] * 4 + list(CONTROLS))
    words = [f"{name}={rng.choice(['open', 'open', 'close'])}" for name in ("action", "normal", "state")]
    words += [f"delay={rng.choice([0, 30])}", "lock=no"] if kind == "SwtControl" else []
    settings = " ".join(rng.sample(words, rng.randint(1, len(words))))
    mode = rng.choice(["static", "time", "off", "event"])
    return ring(
        f"New {kind}.c {CONTROLS[kind]} {settings}\n", f"Set controlmode={mode}\n" + rng.choice(["", "Solve\n"])
    )


def tie_is_open(text):
    circuit = plain.circuit(text)
    circuit.SetActiveElement("Line.tie")
    return circuit.ActiveCktElement.IsOpen(1, 0)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_a_tie_is_open_if_a_snapshot_or_a_day_in_opendss_has_it_open(seed, tmp_path):
    text = drawn(seed)
    is_open = tie_is_open(text + "Solve") or tie_is_open(text + "Set mode=daily\nSolve number=2")
    summary = tiepoint.optimize(write(tmp_path, text), ignore_limits=True).summary
    assert summary["baseline_loss_kw"] == pytest.approx(plain.loss_kw(ring() if is_open else ring(after="")), rel=1e-5)
    assert summary["loss_kw"] == pytest.approx(plain.loss_kw(ring(after="Open Line.bc 1\n")), rel=1e-5)


def test_a_locked_closed_switch_stays_closed(tmp_path):
    summary = tiepoint.optimize(write(tmp_path, ring("New SwtControl.c switchedobj=Line.bc lock=yes\n"))).summary
    assert summary["open_switches"] == ["Line.ab"]


def test_one_open_phase_of_a_newer_switch_control(tmp_path):
    feeder = write(tmp_path, ring("New SwtControl.c switchedobj=Line.tie state=[closed open closed]\n", ""))
    expected_kw = plain.loss_kw(ring(after="Open Line.tie 1 2\n"))
    assert tiepoint.optimize(feeder).summary["baseline_loss_kw"] == pytest.approx(expected_kw, rel=1e-5)


@pytest.mark.parametrize(
    ("device", "settings", "expected"),
    [
        ("Recloser", "PhFastCurve=a PhSlowCurve=tlink PhSlowPickup=300 PhFastPickup=400", "PhaseTrip=300"),
        ("Recloser", "PhFastCurve=a PhSlowCurve=tlink", "PhaseFast=a PhaseDelayed=tlink PhaseTrip=1"),
        ("Recloser", "PhFastCurve=none PhFastPickup=1 PhSlowCurve=d PhSlowPickup=280", "PhaseTrip=280 PhaseFast=d"),
        ("Recloser", "PhaseTrip=500\n~ SinglePhTrip=yes", "PhaseTrip=500 PhaseFast=a"),
        ("Recloser", "GndFastCurve=a GndFastPickup=90 GndInst=700", "GroundFast=a GroundTrip=90 GroundInst=700"),
        ("Recloser", "ResetTime=20 MechanicalDelay=0.5 TDPhSlow=3 Reset=no", "Reset=20 Delay=0.5 TDPhDelayed=3"),
        ("Relay", "PhPickup=400 DefiniteTimeDelay=2 MechanicalDelay=0.5", "PhaseTrip=400 Delay=2 BreakerTime=0.5"),
        ("Fuse", "RatedCurrent=100 CurveMultiplier=65\n~ RatedCurrent=100", "RatedCurrent=65"),
    ],
)
def test_newer_settings_become_the_older_ones(device, settings, expected, tmp_path):
    (tmp_path / "copy").mkdir()
    staged = stage(write(tmp_path, ring(f"New {device}.p monitoredobj=Line.sa {settings}\n")), tmp_path / "copy")
    plain.circuit(staged.master.read_text())
    for name, value in (pair.split("=") for pair in expected.split()):
        assert plain.get(f"{device}.p.{name}") == value
    assert staged.repaired


def test_an_action_left_in_the_control_queue_does_not_move_an_ordered_tap(tmp_path):
    regulator = (
        "New Transformer.reg buses=[s r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1\n"
        "New RegControl.reg transformer=reg winding=2 vreg=116 ptratio=60\nEdit Line.sa bus1=r\n"
    )
    feeder = write(tmp_path, ring(regulator, "Open Line.tie 1\nSet controlmode=time\nSolve\n"))
    result = tiepoint.optimize(feeder, taps=True, no_switching=True)
    assert result.frame("tap_pu").iloc[0, 0] == pytest.approx(result.frame("tap_pu", "setpoints").iloc[0, 0])
