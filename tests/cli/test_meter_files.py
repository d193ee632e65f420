import numpy as np
import pandas as pd
import pytest

import pp_dopf as dopf
from pp_dopf.cli.meter_files import read_together

TIMES = pd.date_range("2024-05-13", periods=96, freq="h")
WHOLE = pd.DataFrame(np.arange(192.0).reshape(96, 2) % 7 + 1, TIMES, ["a", "b"])


@pytest.fixture
def written(tmp_path):
    def written(*tables, units=("kw", "kw")):
        paths = [tmp_path / f"part{i}_{unit}.csv" for i, unit in enumerate(units)]
        for path, table in zip(paths, tables, strict=True):
            table.to_csv(path, index_label="time")
        return paths

    return written


@pytest.mark.parametrize(
    "parts", [(WHOLE[48:], WHOLE[:48]), (WHOLE[:60], WHOLE[40:]), (WHOLE[["a"]], WHOLE[["b"]])]
)
def test_files_add_times_or_meters(written, parts):
    table = read_together(written(*parts))
    assert table.index.equals(TIMES)
    np.testing.assert_array_equal(table[["a", "b"]], WHOLE)
    assert "part0_kw.csv" in table.attrs["summary"]
    assert "part1_kw.csv" in table.attrs["summary"]


def test_a_later_file_corrects_an_earlier_one_with_a_warning(written):
    with pytest.warns(dopf.DopfWarning, match="part1_kw.csv replaces 48 different"):
        table = read_together(written(WHOLE, 2 * WHOLE[72:]))
    np.testing.assert_array_equal(table, np.r_[WHOLE[:72], 2 * WHOLE[72:]])


@pytest.mark.parametrize(
    ("later", "unit", "words"),
    [
        (WHOLE[48::2], "kw", "60 and 120 minutes"),
        (WHOLE[48:].tz_localize("UTC"), "kw", "time zone"),
        (WHOLE[48:], "kvar", "mix kW and kvar"),
    ],
)
def test_files_that_do_not_go_together_are_refused(written, later, unit, words):
    with pytest.raises(dopf.DopfError, match=words):
        read_together(written(WHOLE[:48], later, units=("kw", unit)))
