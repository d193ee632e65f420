import numpy as np
import pandas as pd
import pytest

import pp_dopf as dopf
from pp_dopf.cases.homes import synthetic_load, synthetic_pv
from tests.shared_data import shared


@pytest.fixture(scope="module")
def year():
    return {"load": synthetic_load(), "pv": synthetic_pv()}


def diversity(hourly):
    correlations = hourly.corr().to_numpy()[np.triu_indices(hourly.shape[1], 1)]
    eight = hourly.iloc[:, :8]
    return pd.Series(
        {
            "correlation": correlations.mean(),
            "load factor": (hourly.mean() / hourly.max()).median(),
            "like an hour ago": hourly.apply(lambda home: home.autocorr(1)).median(),
            "like yesterday": hourly.apply(lambda home: home.autocorr(24)).median(),
            "coincidence of eight": eight.sum(axis=1).max() / eight.max().sum(),
        }
    )


@pytest.mark.parametrize("what", ["load", "pv"])
def test_the_homes_are_as_many_as_the_papers_and_say_that_they_are_synthetic(year, what):
    table = year[what]
    assert table.shape == (330 * 96, 126)
    assert (table >= 0).all(axis=None)
    assert "synthetic" in table.attrs["summary"]


def test_loads_differ_from_home_to_home_and_pv_hardly_does(year):
    load, pv = (diversity(year[what].resample("h").mean())["correlation"] for what in year)
    assert 0.13 < load < 0.22
    assert pv == pytest.approx(0.94, abs=0.02)


@pytest.mark.parametrize("what", ["load", "pv"])
def test_the_diversity_is_that_of_measured_homes(year, what):
    files = f"meters/ausgrid/8homes_{what}_kw.csv", f"meters/citylearn_2022/{what}_kw.csv"
    measured = pd.DataFrame([diversity(dopf.read_meters(shared(name))) for name in files])
    ours = diversity(year[what].resample("h").mean())
    assert ours.between(0.85 * measured.min(), 1.15 * measured.max()).all(), (ours, measured)


def test_pv_follows_the_sun(year):
    total = year["pv"].sum(axis=1)
    by_hour = total.groupby(total.index.hour).max()
    assert not by_hour[(by_hour.index < 5) | (by_hour.index >= 19)].any()
    assert by_hour.idxmax() in (11, 12)
    assert total["2015-06"].mean() > total["2015-01"].mean()


@pytest.mark.parametrize("generate", [synthetic_load, synthetic_pv])
def test_the_seed_settles_the_data_on_any_clock(generate):
    clock = pd.date_range("2024-03-29", periods=96, freq="h", tz="Europe/Berlin")
    first = generate(clock)
    assert first.index.equals(clock)
    pd.testing.assert_frame_equal(first, generate(clock))
    assert not first.equals(generate(clock, seed=1))
