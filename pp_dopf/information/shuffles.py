"""An order of the steps that makes a series independent of the others, but no less smooth."""

from collections.abc import Sequence

import numpy as np

from pp_dopf.runtime.arrays import Ints


def shuffled_days(days: Sequence[Ints], rng: np.random.Generator) -> Ints:
    """Whole days in random order, each rotated by a random number of steps.

    Neighbouring steps are alike, so shuffling single steps would understate the noise. Without the
    rotation, noon would still meet noon and real information would be taken for noise.
    """
    lengths = np.array([len(day) for day in days])
    starts = np.cumsum(lengths) - lengths
    day = np.repeat(drawn := rng.permutation(len(days)), lengths[drawn])
    within = (np.arange(len(day)) + rng.integers(lengths)[day]) % lengths[day]
    steps = np.concatenate(days)
    order = np.empty_like(steps)
    order[steps] = steps[starts[day] + within]
    return order
