import numpy as np
import pandas as pd

from pp_dopf.information.links import choose_links
from pp_dopf.information.sensors import choose_sensors
from tests.shared_data import shared


def test_on_measured_loads_the_total_or_the_right_bus_is_chosen():
    table = pd.read_csv(shared("studies/iowa240_solar/load_kw.csv"), index_col=0)
    loads = table.loc[:, table.std() > 0].to_numpy()[:, :100]
    candidates, days = [*loads.T, loads.sum(axis=1)], np.arange(len(loads)) // 24
    total = len(candidates) - 1
    shares = np.random.default_rng(0).uniform(0.5, 1.5, (total, 3))
    optimal = np.column_stack([loads @ shares, loads[:, 3] + loads[:, 60], loads[:, 4]])
    request = {"count": 1, "days": days, "own": range(5)}
    links = choose_links(loads.T[:5], optimal, candidates, **request)
    assert [[c for c, _ in each] for each in links] == [[total], [total], [total], [60], []]
    (sensor,) = choose_sensors(loads.T[:5], optimal, candidates, weights=[1, 1, 1, 0, 1], **request)
    assert sensor.candidate == total
