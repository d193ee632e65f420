"""A field gateway: set-points from the CSV of a coefficient table, with the standard library only.

It follows the manual's page on the policy file.
"""

import csv
import io
import math

UNLIMITED = (-math.inf, math.inf)


def rows_of(text, kind, name):
    rows = csv.DictReader(io.StringIO(text))
    return [row for row in rows if (row["kind"], row["name"]) == (kind, str(name))]


def clip(x, low, high):
    return min(max(x, low), high)


def spare(rating, used):
    return math.sqrt(max(rating**2 - used**2, 0))


def outputs(rows, measured):
    """None if there are no rows, or an input is missing."""
    sums = {"p_change_mw": 0.0, "q_mvar": 0.0}
    for row in rows:
        value = float(row["coefficient"])
        for n in [key[6:] for key in row if key.startswith("input_") and row[key]]:
            if row[f"input_{n}"] not in measured:
                return None
            x = clip(measured[row[f"input_{n}"]], float(row[f"min_{n}"]), float(row[f"max_{n}"]))
            value *= max(0, x - float(row[f"knot_{n}"])) if row[f"knot_{n}"] else x
        sums[row["output"]] += value
    return sums if rows else None


def bounds(own, room, shape):
    """The inverter's own (min, max) of a power, combined with the room that its rating leaves."""
    low, high = own
    if shape != "box":
        return clip(low, -room, room), clip(high, -room, room)
    low = low if math.isfinite(low) else min(-room, high)
    return low, high if math.isfinite(high) else max(room, low)


def setpoint(rows, measured, scheduled_q=0.0, own_p=UNLIMITED, own_q=UNLIMITED):
    """(P, Q) of the inverter whose rows these are. `measured` maps inputs to their values."""
    control, shape, rating = rows[0]["control"], rows[0]["capability"], float(rows[0]["rating_mva"])
    available = measured["available_p_mw"]
    measured = {**measured, "spare_q_mvar": spare(rating, available)}
    normal, fallback = ([r for r in rows if r["mode"] == mode] for mode in ("normal", "fallback"))
    wanted = outputs(normal, measured) or outputs(fallback, measured) or {}
    p, q = available, scheduled_q
    if "p" in control:
        room = spare(rating, q) if control == "p" and shape != "box" else rating
        low, high = bounds(own_p, room, shape)
        if shape == "spare":
            low, high = max(low, 0), min(available, room)
        p = clip(available + wanted.get("p_change_mw", 0), low, high)
    if "q" in control:
        room = rating if shape == "box" else spare(rating, p)
        awake = rows[0]["vars_at_night"] == "True" or available > 0
        q = clip(wanted.get("q_mvar", 0), *bounds(own_q, room, shape)) if awake else 0
    return p, q
