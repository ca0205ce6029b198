"""A small feeder with one ring and optional extras, and plain OpenDSS runs of it."""

import os

from dss import DSS

LOAD = [0.5] * 6 + [0.8] * 11 + [1.0] * 5 + [0.6] * 2
SUN = [0.0] * 7 + [0.3, 0.5, 0.6, 0.7, 0.7, 0.7, 0.6, 0.5, 0.3] + [0.0] * 8
RING = f"""
Clear
New Circuit.ring bus1=s basekv=12.47 pu=1 mvasc3=2e4 mvasc1=2e4
New LineCode.wire nphases=3 r1=0.4 x1=0.4 r0=0.9 x0=1.2 units=km
New LoadShape.demand npts=24 interval=1 mult={LOAD}
New LoadShape.sun npts=24 interval=1 mult={SUN}
New Line.sa bus1=s bus2=a linecode=wire length=3 units=km
New Line.ab bus1=a bus2=b linecode=wire length=3 units=km
New Line.bc bus1=b bus2=c linecode=wire length=3 units=km
New Line.tie bus1=s bus2=c linecode=wire length=2 units=km
New Load.a bus1=a kv=12.47 kw=600 kvar=200 daily=demand vminpu=0.7
New Load.b bus1=b kv=12.47 kw=500 kvar=200 daily=demand vminpu=0.7
New Load.c bus1=c kv=12.47 kw=900 kvar=400 daily=demand vminpu=0.7
Set voltagebases=[12.47]
CalcVoltageBases
"""
OPEN_TIE = "Open Line.tie 1\n"
DER = """
New PVSystem.pv bus1=c kv=12.47 pmpp=300 kva=300 daily=sun %cutin=0 %cutout=0
New Storage.bat bus1=b kv=12.47 kwrated=200 kva=220 kwhrated=1000 %stored=50 %idlingkw=0
"""
REGULATOR = """
New Transformer.reg phases=3 windings=2 buses=[a ar] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=123 ptratio=60 band=1
Edit Line.ab bus1=ar
CalcVoltageBases
"""


def write(folder, text, name="ring.dss"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def engine(text, *commands):
    folder = os.getcwd()
    dss = DSS.NewContext()
    os.chdir(folder)  # a new context moves it
    for command in (*text.splitlines(), "Set tolerance=1e-8 maxiterations=100 maxcontroliter=100", *commands):
        dss.Text.Command = command
    return dss


def loss_kw(dss, *commands):
    for command in (*commands, "Solve"):
        dss.Text.Command = command
    assert dss.ActiveCircuit.Solution.Converged
    return dss.ActiveCircuit.Losses[0] / 1e3
