"""Values in the types that strict JSON has."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd


def plain_data(value: Any, not_finite: Callable[[Any], str | None]) -> Any:
    """Python's own types in place of NumPy's, and text for what JSON has no type for.

    `not_finite` gives what stands for an infinite or missing value.
    """
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_data(item, not_finite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item, not_finite) for item in value]
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return not_finite(value)
    return value if isinstance(value, str | int | float | None) else str(value)
