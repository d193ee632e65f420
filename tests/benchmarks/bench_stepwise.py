"""A whole stepwise selection against one statsmodels fit of all its candidate terms."""

import timeit

import numpy as np
import statsmodels.api as sm
from sklearn.preprocessing import PolynomialFeatures

import pp_dopf as dopf

ROWS = 26_000


def compare(inputs):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(ROWS, inputs))
    y = np.sin(x @ rng.uniform(size=inputs)) + rng.normal(0, 0.01, ROWS)
    terms, model = PolynomialFeatures().fit_transform(x), dopf.StepwiseRegressor()
    ours, theirs = (
        min(timeit.repeat(fit, number=1, repeat=7))
        for fit in (lambda: model.fit(x, y), lambda: sm.OLS(y, terms).fit())
    )
    print(
        f"{ROWS} rows, {inputs} inputs, {len(model.table_)} of {terms.shape[1]} terms kept: "
        f"{1e3 * ours:.1f} ms, {theirs / ours:.1f} times as fast as one statsmodels fit"
    )


if __name__ == "__main__":
    compare(4)
    compare(11)
