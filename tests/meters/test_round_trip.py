"""Tables that pandas writes in every form come back as they were."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pp_dopf import read_meters

METERS = ["Café 1", "Müller", "pv-007"]
PER_KW = {"W": 1e3, "kW": 1, "MW": 1e-3, "Wh": 1e3, "kWh": 1, "MWh": 1e-3}
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y"]
DATES += ["%d-%b-%y", "%a %d/%m/%Y", "%Y%m%d"]
TIMES = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
many = settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])


def truth(start, minutes, seed, zone=None):
    index = pd.date_range(start, periods=3 * 1440 // minutes, freq=f"{minutes}min", tz=zone)
    kw = np.random.default_rng(seed).uniform(-2, 9, (len(index), len(METERS))).round(4)
    return pd.DataFrame(kw, index=index, columns=METERS)


def laid_out(kw, layout, unit, at_end, date, time, apart):
    step = kw.index[1] - kw.index[0]
    values = (kw * PER_KW[unit] * (step / pd.Timedelta("1h") if "h" in unit else 1)).round(12)
    stamps = kw.index + int(at_end) * step
    if layout == "daily":
        values.index = pd.MultiIndex.from_arrays([kw.index.normalize(), kw.index.time])
        table = values.rename_axis(columns="Customer").stack().unstack(1)
        table.columns = stamps[: table.shape[1]].strftime(time)
        table = table.rename_axis(["Date", "Customer"]).reset_index()
        return table.assign(Date=table["Date"].dt.strftime(date), Unit=unit)
    side = "end" if at_end else "start"
    if apart:
        times = {f"{side} date": stamps.strftime(date), f"{side} time": stamps.strftime(time)}
    else:
        times = {f"interval_{side}": stamps.strftime(f"{date} {time}")}
    table = pd.concat([pd.DataFrame(times), values.reset_index(drop=True)], axis=1)
    if layout == "wide":
        return table.rename(columns={name: f"{name} [{unit}]" for name in METERS})
    return table.melt(list(times), var_name="Meter ID", value_name=f"value_{unit}")


def assert_same(frame, kw):
    assert list(frame.index) == list(kw.index)
    frame = frame.rename(columns=str.lower)[[name.lower() for name in kw]]
    np.testing.assert_allclose(frame, kw, atol=1e-7)


forms = st.fixed_dictionaries(
    {
        "layout": st.sampled_from(["wide", "long", "daily"]),
        "unit": st.sampled_from(list(PER_KW)),
        "at_end": st.booleans(),
        "date": st.sampled_from(DATES),
        "time": st.sampled_from(TIMES),
        "apart": st.booleans(),
    }
)
tables = st.builds(
    truth,
    st.dates(pd.Timestamp("2005-01-01").date(), pd.Timestamp("2035-01-01").date()),
    st.sampled_from([15, 30, 60]),
    st.integers(0, 999),
)


@many
@given(
    kw=tables,
    form=forms,
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    quirks=st.sets(st.sampled_from(["title", "blank", "shuffle", "upper", "spaces", "total"])),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_text(tmp_path, kw, form, marks, encoding, quirks, newline):
    table, (separator, decimal) = laid_out(kw, **form), marks
    if "shuffle" in quirks:
        table = table.sample(frac=1, random_state=0)
    lines = table.to_csv(index=False, sep=separator, decimal=decimal).splitlines()
    if "spaces" in quirks and separator != ",":
        lines = [line.replace(separator, f" {separator} ") for line in lines]
    if "blank" in quirks:
        lines[3:3] = ["", separator * (table.shape[1] - 1)]
    if "total" in quirks:
        lines.append(f"Total{separator}12345")
    if "title" in quirks:
        lines[:0] = ["Usage report", f"Exported{separator}2036-01-02", ""]
    text = newline.join(lines) + newline
    path = tmp_path / "export.csv"
    path.write_bytes((text.upper() if "upper" in quirks else text).encode(encoding))
    assert_same(read_meters(path), kw)


@settings(many, max_examples=20)
@given(kw=tables, form=forms, suffix=st.sampled_from(["xlsx", "parquet"]))
def test_binary_formats(tmp_path, kw, form, suffix):
    table, path = laid_out(kw, **form), tmp_path / f"export.{suffix}"
    table.to_excel(path, index=False, startrow=2) if suffix == "xlsx" else table.to_parquet(path)
    assert_same(read_meters(path), kw)


@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_a_frame_as_pandas_saves_it(tmp_path, writer):
    kw, path = truth("2024-01-01", 15, 0), tmp_path / "load_kw.xlsx"
    getattr(kw, writer)(path)
    assert_same(read_meters(path), kw)


@settings(many, max_examples=40)
@given(
    change=st.sampled_from(
        [
            ("Europe/Brussels", "2023-03-25"),
            ("Europe/Brussels", "2023-10-28"),
            ("America/Chicago", "2023-03-11"),
            ("America/Chicago", "2023-11-04"),
            ("Australia/Sydney", "2023-04-01"),
        ]
    ),
    minutes=st.sampled_from([15, 60]),
    stamping=st.sampled_from(["start", "end", "start plus step", "offset"]),
    long=st.booleans(),
    backwards=st.booleans(),
)
def test_daylight_saving(tmp_path, change, minutes, stamping, long, backwards):
    zone, start = change
    kw, step = truth(start, minutes, 0, zone), pd.Timedelta(minutes=minutes)
    stamps = {
        "start": kw.index.tz_localize(None),
        "end": (kw.index + step).tz_localize(None),
        "start plus step": kw.index.tz_localize(None) + step,
        "offset": kw.index,
    }[stamping]
    name = "time" if stamping in ("start", "offset") else "interval end"
    table = kw.set_axis(stamps.rename(name))[:: -1 if backwards else 1]
    path = tmp_path / "load_kw.csv"
    (table.rename_axis(columns="meter").stack() if long else table).to_csv(path)
    frame = read_meters(path, timezone=zone)
    assert_same(frame, kw)
    assert str(frame.index.tz) == zone
    if stamping == "offset":
        assert_same(read_meters(path), kw)
