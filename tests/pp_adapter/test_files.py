import sys

import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import pp_dopf as dopf


@pytest.mark.parametrize(
    ("suffix", "write"),
    [("json", pp.to_json), ("p", pp.to_pickle), ("xlsx", pp.to_excel), ("sqlite", pp.to_sqlite)],
)
def test_each_format_is_read(net, feeder, tmp_path, suffix, write):
    path = tmp_path / f"my net.{suffix}"
    for table in (net.bus, net.line):  # pandapower cannot read empty cells back from SQLite
        table["geo"] = '{"type": "Point", "coordinates": [0, 0]}'
    write(net, str(path))
    read = dopf.read_network(path, inverters=[1])
    assert read.inverter_names == [1]
    assert_allclose(dopf.power_flow(read).vm_pu, dopf.power_flow(feeder).vm_pu)


@pytest.mark.parametrize("suffix", ["json", "p", "xlsx", "sqlite"])
@pytest.mark.parametrize("text", ["", '{"bus": [1', '{"format": "something else"}'])
def test_a_broken_file_is_named(tmp_path, suffix, text):
    path = tmp_path / f"broken.{suffix}"
    path.write_text(text)
    with pytest.raises(dopf.DopfError, match=r"broken\..*Save the net again"):
        dopf.read_network(path)


def test_without_the_simbench_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(dopf.DopfError, match="pip install simbench"):
        dopf.read_network("simbench:1-LV-rural1--2-sw")


def test_an_unknown_simbench_code():
    pytest.importorskip("simbench")
    with pytest.raises(dopf.DopfError, match="did you mean '1-LV-rural1--2-sw'"):
        dopf.read_network("simbench:1-LV-rural1-2-sw")
