"""Made-up series that are smooth in time, as loads are."""

import numpy as np
from scipy.signal import lfilter

A_DAY = 24


def smooth(rng, steps, *shape, memory=0.9):
    """Independent Gaussian autoregressions of variance 1, (steps, *shape)."""
    noise = rng.normal(size=(steps + 200, *shape))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[200:]


def days_of(steps):
    return np.arange(steps) // A_DAY


def sun(steps):
    return np.maximum(0, -np.cos(2 * np.pi * np.arange(steps) / A_DAY))
