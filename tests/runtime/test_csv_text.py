import csv
import io

import numpy as np
import pandas as pd
import pytest

from pp_dopf.runtime.csv_text import csv_text


def cells(text, **options):
    return [cell for row in csv.reader(io.StringIO(text, newline=""), **options) for cell in row]


@pytest.mark.parametrize(
    "name", ["=1+1", "+A1", "-roof", "@SUM(A1)", "\t=A1", " =A1", 'a;"=A1', "a\r=1"]
)
@pytest.mark.parametrize("delimiter", [",", ";"])
def test_no_text_cell_starts_a_formula(name, delimiter):
    frame = pd.DataFrame(
        {name: [name], "category": pd.Categorical([name]), "string": pd.array([name], "string")},
        index=pd.Index([name], name=name),
    )
    text = csv_text(frame)
    read = cells(text, delimiter=delimiter)
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in read)
    assert [cell.replace("'", "") for cell in cells(text)].count(name) == 6


def test_numbers_stay_exact_numbers_and_plain_text_is_untouched():
    frame = pd.DataFrame({"name": [-3, 'Süd, "a-b"', None], "q": [-1 / 3, np.nan, -np.inf]})
    frame["mixed"] = [np.float64(-0.1), np.int64(-2), "-2"]
    assert csv_text(frame) == (
        '"name","q","mixed"\n-3,-0.3333333333333333,-0.1\n"Süd, ""a-b""","",-2\n"",-inf,"\'-2"\n'
    )


def test_a_clock_and_two_header_rows_are_kept():
    index = pd.DatetimeIndex(["2024-05-06 12:00"], name="time")
    frame = pd.DataFrame({("line", "=x"): [1.5]}, index=index)
    assert csv_text(frame) == '"time","line"\n"","\'=x"\n"2024-05-06 12:00:00",1.5\n'
