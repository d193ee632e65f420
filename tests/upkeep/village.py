"""The village of `small_study`, designed once on the first half of its history."""

from functools import cache

import pp_dopf as dopf
from tests.nets import small_study

WEEK = 168
OLD, NEW = slice(8 * WEEK), slice(8 * WEEK, None)


def village():
    return small_study(weeks=16)


def read(net, profiles, rows=slice(None), **options):
    feeder = dopf.from_pandapower(net, **options)
    return feeder, dopf.Scenarios.from_profiles(feeder, profiles)[rows]


@cache
def designed(**options):
    return dopf.design(*read(*village(), OLD), **options)
