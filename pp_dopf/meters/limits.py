"""How much we read. A year of 15-minute data for 5,000 meters is 175 million readings."""

from pp_dopf.errors import DopfError

MAX_FILE_BYTES = 100 * 10**9
MAX_READINGS = 2 * 10**9
MAX_METERS = 200_000


def check_size(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise DopfError(
            f"It comes to {count:,} {what}, and the limit is {limit:,}. "
            "Export fewer meters, a shorter span or a longer step."
        )
