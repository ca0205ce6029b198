"""Ratings of protection, fault currents, battery losses and peak days, against plain OpenDSS and hand calculation."""

import numpy as np
import pandas as pd
import pytest

import plain
import tiepoint
from plain import BASES, SOURCE, line, write
from tiepoint._pipeline.planning.seasonal import _day_features, representatives
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records.options import Options
from tiepoint._records.schedule import Horizon

CURVES = (
    "New TCC_Curve.amps npts=2 c_array=[80 800] t_array=[9 1]\nNew TCC_Curve.late npts=2 c_array=[3 9] t_array=[9 1]\n"
)
DEVICES = [
    "Relay.a type=current phasetrip=50 groundtrip=900 delay=0.5",
    "Relay.b type=current phasetrip=50 groundtrip=900 delay=0.5 phasecurve=late",
    "Relay.c type=current phasecurve=amps",
    "Relay.d type=current phasecurve=late phasetrip=20",
    "Relay.e type=current phasecurve=very_inv phasetrip=400 phaseinst=70",
    "Recloser.f phasefast=amps phasedelayed=late",
    "Recloser.g phasefast=late phasedelayed=amps numfast=0",
    "Recloser.h phasetrip=60",
    "Fuse.i fusecurve=amps",
]


@pytest.mark.parametrize("device", DEVICES)
def test_opendss_trips_just_above_the_rating(device, tmp_path):
    def feeder(amps):
        load = f"New Load.a bus1=a kv=12.47 kw={amps * 12.47 * 3**0.5} pf=1\n"
        return SOURCE + line("sa", "s", "a", 0.01) + load + CURVES + BASES + f"New {device} monitoredobj=Line.sa\n"

    def trips(amps):
        plain.circuit(feeder(amps) + "Set controlmode=time\nSolve")
        return plain._engine.ActiveCircuit.CtrlQueue.QueueSize > 0

    with open_study(write(tmp_path, feeder(1)), Options()) as study:
        rating = study.feeder.protectors[0].rating_amps
    assert (trips(0.99 * rating), trips(1.01 * rating)) == (False, True)


@pytest.mark.parametrize(
    ("secondary", "loads", "kind"),
    [
        ("conn=delta", "conn=wye", "phase to phase"),
        ("bus=s.1.2.3.4 conn=wye rneut=-1", "conn=delta", "phase to phase"),
        ("bus=s.1.2.3.4 conn=wye rneut=1000", "conn=delta", "phase to phase"),
        ("bus=s.1.2.3.4 conn=wye rneut=20", "conn=delta", "phase to ground"),
    ],
)
def test_ground_faults_count_only_on_a_grounded_system(secondary, loads, kind, tmp_path):
    text = "Clear\nNew Circuit.c bus1=hv basekv=69\n"
    text += f"New Transformer.t buses=[hv s] conns=[delta wye] kvs=[69 12.47] kvas=[9000 9000] wdg=2 {secondary}\n"
    text += line("near", "s", "a", 1) + line("far", "s", "b", 2) + line("tie", "b", "a", 2)
    text += "New Line.cable bus1=b bus2=c r1=.1 x1=.1 r0=.1 x0=.1 c1=4000 c0=4000\n" * (secondary == "conn=delta")
    text += f"New Load.a bus1=a kv=12.47 kw=900 {loads}\nSet VoltageBases=[69 12.47]\nCalcVoltageBases\n"
    result = tiepoint.optimize(write(tmp_path, text + "Open Line.tie 1"), outage="near", fault_study=True)
    (moved,) = result.table("transfers").itertuples()
    assert moved.fault_after_at == f"bus a, {kind}"
    ends = "bus1=a.1 bus2=a.2" if kind == "phase to phase" else "bus1=a.1"
    faulted = plain.circuit(f"{text}Open Line.near 1\nNew Fault.f phases=1 {ends}\nSet loadmodel=admittance\nSolve")
    assert moved.fault_after_amps == pytest.approx(faulted.CktElements("Fault.f").CurrentsMagAng[0], rel=0.01)


def test_a_battery_that_fills_and_empties_loses_only_by_its_efficiency(tmp_path):
    text = SOURCE + line("sa", "s", "a") + plain.load("a", 500)
    text += "New LoadShape.b npts=6 interval=4 mult=[-1 -1 0 0.8 0.8 0]\n"
    text += (
        "New Storage.b bus1=a kv=12.47 kwrated=100 kva=100 kwhrated=700 %stored=30 dispmode=follow daily=b\n" + BASES
    )
    result = tiepoint.daily(write(tmp_path, text), step="4h", no_der=True)
    assert result.frame("stored_kwh").iloc[[1, 4], 0].tolist() == pytest.approx([700, 140])
    # By hand, with 1 kW of idling and 90 % each way.
    charging, discharging = 1 + 0.1 * 99, 81 / 0.9 - 80
    to_fill, to_empty = (700 - 210) / (4 * 0.9 * 99) - 1, (700 - 140) / (4 * 81 / 0.9) - 1  # in shares of a step
    expected = [charging, to_fill * charging, 1, discharging, to_empty * discharging, 1]
    assert np.ravel(result.frame("storage_loss_kw")) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("driver", ["yearly shape", "one load", "head"])
def test_the_peak_day_is_a_representative_whatever_drives_the_load(driver, tmp_path):
    rng = np.random.default_rng(1)
    load_pu, sun_pu = rng.uniform(0.4, 0.6, 40), rng.uniform(0, 1, 40)
    load_pu[22] = 0.62
    text = plain.ring("New PVSystem.p bus1=c kv=12.47 kva=900 pmpp=800\n")
    columns = {"hour": np.arange(40) * 24, "pv": sun_pu}
    if driver == "yearly shape":
        text += f"New LoadShape.y npts=40 interval=24 mult={load_pu.round(4).tolist()}\nBatchEdit Load..* yearly=y\n"
    else:
        columns |= {"head (kW)": 1800 * load_pu} if driver == "head" else {"Load.at_c": load_pu}
    options = Options(profile=pd.DataFrame(columns), days=40, step="24h", seasonal=True)
    with open_study(write(tmp_path, text), options) as study:
        chosen = representatives(_day_features(study, Horizon(True, 24.0)), extreme_series=2)
    assert 22 in chosen and len(chosen) == 6 and sum(chosen.values()) == 40
