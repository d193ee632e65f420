import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_dopf.fleet.names import TABLE, folder_names


@pytest.mark.parametrize(
    "expected",
    [
        {"/grids/oak.json": "oak", "simbench:1-LV-rural1--2-sw": "1-LV-rural1--2-sw"},
        {"/grids/north/Master.dss": "north-Master"},
        {"/a/model/Master.dss": "a-model-Master", "/b/model/Master.dss": "b-model-Master"},
        {"/a/Oak.json": "a-Oak", "/b/oak.json": "b-oak", "/b/elm.json": "elm"},
        {"/grids/fleet.csv.json": "grids-fleet.csv"},
    ],
)
def test_names_are_as_short_as_they_can_be(expected):
    assert folder_names(expected) == expected


_PARTS = st.sampled_from(["a", "A", "a-a", "Master", "...", "a b", "a_b", "é", "x" * 200])
_PATHS = st.builds(
    lambda parts, suffix: "/" + "/".join(parts) + suffix,
    st.lists(_PARTS, min_size=1, max_size=6),
    st.sampled_from([".dss", ".json"]),
)


@settings(max_examples=200)
@given(st.lists(_PATHS, min_size=1, max_size=12, unique=True))
def test_no_two_networks_share_a_folder(networks):
    names = folder_names(networks)
    assert len({name.casefold() for name in [TABLE, *names.values()]}) == len(networks) + 1
    assert all(re.fullmatch(r"\w[\w.-]{0,120}", name) for name in names.values())
    assert folder_names(reversed(networks)) == names
