"""The feeder's injections as arrays, with those that share nodes and a voltage law merged."""

import math
from typing import NamedTuple

import numpy as np

from pp_dopf.flow.lanes import (
    Lanes,
    add_to,
    any_lane,
    combine,
    imag,
    larger,
    load,
    real,
    spread,
    where,
)
from pp_dopf.flow.relaxation import PLAIN_SWEEPS
from pp_dopf.grid.elements import CONSTANT_POWER, GROUND, Injection, Port, VoltageLaw
from pp_dopf.grid.feeder import Feeder
from pp_dopf.runtime.arrays import Complexes, Floats, Ints
from pp_dopf.runtime.kernels import subroutine

# The columns of Ports.table.
NODE, RETURN_NODE, SINK, RETURN_SINK, FIRST_PIECE, END_PIECE = range(6)
# The columns of Ports.pieces: the voltages that a piece spans, and where its two Curves start.
_ABOVE, _UP_TO, _P_CURVE, _Q_CURVE = np.array([0, 1, 2, 7], np.int64)
_KINK_PU = 5e-5


class Special(NamedTuple):
    """See `flow.special`."""

    ballast: Complexes  # this and the next three by port
    holder: Ints  # -1 for none
    share: Floats  # of its holder's power, and of the voltage held
    vars_per_pu: Floats  # from its holder's unknown to its own Q
    target: Floats  # this and the rest by holder
    bounds: Complexes  # of its unknown: the lowest + j the highest
    coupling: Floats  # from their unknowns to their voltages


class Ports(NamedTuple):
    """A port reads the voltage between two nodes, and adds its current to their sinks."""

    table: Ints  # (ports, 6); a port of constant power has no pieces
    inverse_base: Floats
    pieces: Floats  # (pieces, 12)
    # Share k puts `fraction[k]` of a column's power on a port. The column is a position among the
    # injections for the first `uncontrolled` shares, and among the inverters for the rest.
    shares: Ints  # (shares, 2): port, column
    fraction: Floats
    uncontrolled: int
    plain_sweeps: int = PLAIN_SWEEPS
    special: Special | None = None


def unknowns(ports: Ports) -> int:
    """The rows of an iteration's vector."""
    return len(ports.table) + (0 if ports.special is None else len(ports.special.target))


def ports_of(feeder: Feeder, sinks: Ints) -> Ports:
    """`sinks` gives the row that takes each node's current; its last entry is GROUND."""
    steered = set(feeder.inverter_columns)
    others = [(i, e) for i, e in enumerate(feeder.injections) if i not in steered]
    inverters = [(i, feeder.injections[c]) for i, c in enumerate(feeder.inverter_columns)]
    places: dict[tuple[Port, object], int] = {}
    shares, fraction = [], []
    for column, element in others + inverters:
        owner = element[:2] if element.holds else None  # a holder shares no port
        for port in _with_voltage(element):
            shares.append((places.setdefault((port, owner), len(places)), column))
            fraction.append(1 / len(element.ports))
    pieces: list[tuple[float, ...]] = []
    spans = {CONSTANT_POWER: (0, 0)}
    table = []
    for port, _ in places:
        if port.law not in spans:
            spans[port.law] = (len(pieces), len(pieces) + len(port.law.p))
            pieces += _pieces(port.law)
        ends = [port.node, port.return_node]
        ends = ends[::-1] if port.node == GROUND else ends
        table.append((*ends, *sinks[ends], *spans[port.law]))
    return Ports(
        table=np.array(table, dtype=np.int64).reshape(-1, 6),
        inverse_base=np.array([1 / port.base_pu for port, _ in places], dtype=float),
        pieces=np.array(pieces, dtype=float).reshape(-1, 12),
        shares=np.array(shares, dtype=np.int64).reshape(-1, 2),
        fraction=np.array(fraction, dtype=float),
        uncontrolled=sum(len(_with_voltage(element)) for _, element in others),
    )


def _with_voltage(element: Injection) -> list[Port]:
    """A port on a dead phase has ground at both ends. It draws nothing, and has no row to read."""
    return [port for port in element.ports if port.node != port.return_node]


def _pieces(law: VoltageLaw) -> list[tuple[float, ...]]:
    spans = zip((-math.inf, *law.edges), (*law.edges, math.inf), strict=True)
    return [(*span, *p, *q) for span, p, q in zip(spans, law.p, law.q, strict=True)]


@subroutine
def _curve(pieces: Floats, piece: int, first: int, v: Lanes) -> tuple[Lanes, Lanes]:
    """The value and the slope of the Curve that starts at column `first`."""
    linear, square = pieces[piece, first + 1], pieces[piece, first + 2]
    value = pieces[piece, first] + v * (linear + square * v)
    slope = linear + 2 * square * v
    if pieces[piece, first + 3] != 0:
        exponent = pieces[piece, first + 4]
        term = pieces[piece, first + 3] * v**exponent
        value += term
        slope += exponent * term / v
    return value, slope


@subroutine
def law_factors(pieces: Floats, first: int, end: int, v: Lanes) -> Lanes:
    """The factors on P and Q at per-unit voltage v, as P + jQ."""
    factors = spread(0j)
    for piece in range(first, end):
        inside = (v > pieces[piece, _ABOVE]) & (v <= pieces[piece, _UP_TO])
        if any_lane(inside):
            p, q = _curve(pieces, piece, _P_CURVE, v)[0], _curve(pieces, piece, _Q_CURVE, v)[0]
            factors = where(inside, combine(p, q), factors)
    return factors


@subroutine
def share_beyond(v: Lanes, edge: float) -> Lanes:
    share = larger((v - edge) * (0.5 / _KINK_PU) + 0.5, 0.0)
    return where(share > 1.0, 1.0, share)


@subroutine
def law_slopes(pieces: Floats, first: int, end: int, v: Lanes) -> Lanes:
    """The slopes of `law_factors`. Within _KINK_PU of an edge they mix those of its two sides.

    An optimum often lies on such a kink, where only a mix of the two sides' gradients vanishes.
    """
    slopes = spread(0j)
    for piece in range(first, end):
        share = share_beyond(v, pieces[piece, _ABOVE]) - share_beyond(v, pieces[piece, _UP_TO])
        if any_lane(share > 0.0):
            p, q = _curve(pieces, piece, _P_CURVE, v)[1], _curve(pieces, piece, _Q_CURVE, v)[1]
            slopes = where(share > 0.0, slopes + share * combine(p, q), slopes)
    return slopes


@subroutine
def across(x: Floats, row: int, return_row: int) -> Lanes:
    if return_row == GROUND:
        return load(x, row)
    return load(x, row) - load(x, return_row)


@subroutine
def add_across(x: Floats, row: int, return_row: int, value: Lanes) -> None:
    add_to(x, row, value)
    if return_row != GROUND:
        add_to(x, return_row, 0.0 - value)


@subroutine
def part_by_part(a: Lanes, b: Lanes) -> Lanes:
    return combine(real(a) * real(b), imag(a) * imag(b))
