"""A small unbalanced OpenDSS feeder, with parts that tests add to it."""

import numpy as np

import dss_adapter

R_OHM_PER_KM = np.array([[0.22, 0.10, 0.09], [0.10, 0.21, 0.11], [0.09, 0.11, 0.23]])
X_OHM_PER_KM = np.array([[0.63, 0.31, 0.26], [0.31, 0.65, 0.24], [0.26, 0.24, 0.64]])
BASE_OHM = 4.16**2 / 3  # on 1 MVA a conductor

_WIDE = "vminpu=0.6 vmaxpu=1.4"
_PV = f"pmpp=100 kva=200 irradiance=0.8 %cutin=0 %cutout=0 {_WIDE}"
_TRUNK = f"""
new circuit.trunk basekv=4.16 pu=1.02 bus1=head r1=1e-3 x1=4e-3 r0=1e-3 x0=4e-3
new linecode.abc nphases=3 units=km rmatrix=[0.22|0.10 0.21|0.09 0.11 0.23]
~ xmatrix=[0.63|0.31 0.65|0.26 0.24 0.64] cmatrix=[0|0 0|0 0 0]
new linecode.ca nphases=2 units=km rmatrix=[0.8|0.13 0.8] xmatrix=[0.8|0.3 0.8] cmatrix=[0|0 0]
new line.first bus1=head bus2=mid linecode=abc length=0.6 units=km
new line.second bus1=far bus2=mid linecode=abc length=0.4 units=km
new line.spur bus1=mid.3.1 bus2=spur.3.1 linecode=ca length=0.3 units=km
new load.a bus1=far.1 phases=1 kv=2.4 kw=400 kvar=150 {_WIDE}
new load.b bus1=far.2 phases=1 kv=2.4 kw=100 kvar=60 {_WIDE}
new load.c bus1=spur.3 phases=1 kv=2.4 kw=250 kvar=120 model=2 {_WIDE}
new pvsystem.a bus1=far.1 phases=1 kv=2.4 {_PV}
new pvsystem.b bus1=far.2 phases=1 kv=2.4 {_PV}
new pvsystem.c bus1=spur.3 phases=1 kv=2.4 {_PV}
"""
_STEP_DOWN = "new transformer.t buses=[far low] kvs=[4.16 0.48] kvas=[500 500] xhl=4 %loadloss=1"
_DELTA_LOAD = f"new load.d bus1=low.1.2 phases=1 conn=delta kv=0.48 kw=120 kvar=50 {_WIDE}"
PARTS = {
    "capacitor": "new capacitor.k bus1=far kv=4.16 kvar=300",
    "delta load": f"new load.d bus1=far.2.3 phases=1 conn=delta kv=4.16 kw=300 model=5 {_WIDE}",
    "regulators": "\n".join(
        f"new transformer.r{k} phases=1 buses=[far.{k} up.{k}] kvs=[2.4 2.4] kvas=[2000 2000] "
        f"xhl=0.1 taps=[1 {tap}]\nnew load.r{k} bus1=up.{k} phases=1 kv=2.4 kw=90 {_WIDE}"
        for k, tap in ((1, 1.05), (2, 0.975), (3, 1.025))
    ),
    "delta-wye": f"{_STEP_DOWN} conns=[delta wye]\n{_DELTA_LOAD}",
    "delta-delta": f"{_STEP_DOWN} conns=[delta delta]\n{_DELTA_LOAD}",
    "wye-delta": f"{_STEP_DOWN} conns=[wye delta]\n{_DELTA_LOAD}",
    "centre tap": f"""
        new transformer.t phases=1 windings=3 buses=[far.2 home.1.0 home.0.2] kvs=[2.4 0.12 0.12]
        ~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4 %rs=[0.6 1.2 1.2]
        new load.leg bus1=home.1 phases=1 kv=0.12 kw=15 {_WIDE}
        new load.oven bus1=home.1.2 phases=1 kv=0.24 kw=20 {_WIDE}""",
    "loop": "new line.tie bus1=head bus2=far linecode=abc length=2 units=km",
}


def trunk(folder, *parts):
    """(master, feeder), with the named PARTS or any other commands added."""
    master = folder / "trunk.dss"
    added = "\n".join(PARTS.get(part, part) for part in parts)
    master.write_text(f"{_TRUNK}{added}\nset voltagebases=[4.16 0.48 0.208]\ncalcv\n")
    return master, dss_adapter.from_opendss(master)
