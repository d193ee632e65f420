"""Finds the public data that some tests read. It is not part of the project."""

import os
from pathlib import Path

import pytest

SETTING = "PP_DOPF_DATA"
ROOT = Path(os.environ.get(SETTING) or Path(__file__).parents[2] / "shared" / "data").resolve()


def shared(relative):
    """The path of a data file or folder; skips the test if it is absent."""
    path = ROOT / relative
    if not path.exists():
        pytest.skip(f"{relative} is absent; point {SETTING} at the folder of public data")
    return path
