import pytest

import pp_dopf as dopf
from tests.nets import small_study


@pytest.fixture(scope="session")
def _village():
    net, profiles = small_study(weeks=1, step="3h")
    profiles = {key: table.iloc[2:8] for key, table in profiles.items()}
    return dopf.from_pandapower(net), profiles


@pytest.fixture
def net():
    return small_study(weeks=1, step="1D")[0]


@pytest.fixture
def feeder(_village):
    return _village[0]


@pytest.fixture
def profiles(_village):
    """Six steps from morning to evening."""
    return {key: table.copy() for key, table in _village[1].items()}


@pytest.fixture
def scenarios(feeder, profiles):
    return dopf.Scenarios.from_profiles(feeder, profiles)
