"""A folder name for each network."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import PurePath

TABLE = "fleet.csv"

_LONGEST = 100


def own_name(network: str) -> str:
    """A file's name without its suffix, or the CODE of simbench:CODE."""
    path = PurePath(network)
    scheme = None if path.is_absolute() else re.match(r"\w{2,}:(.+)", network)
    return scheme[1] if scheme else path.stem


def folder_names(networks: Iterable[str]) -> dict[str, str]:
    """Names that differ, also where letter case does not count. The order of `networks` is moot."""
    choices = {network: _choices(network) for network in networks}
    while True:
        uses = Counter([TABLE, *(names[0].casefold() for names in choices.values())])
        clashing = [n for n in choices.values() if uses[n[0].casefold()] > 1 and len(n) > 1]
        if not clashing:
            return {network: names[0] for network, names in choices.items()}
        for names in clashing:
            del names[0]


def _choices(network: str) -> list[str]:
    """From the shortest name, through ever more of the path, to one that is surely its own."""
    path = PurePath(network)
    parts = [*(part for part in path.parent.parts if part != path.anchor), own_name(network)]
    # Most circuits are called Master.dss, so that alone would not last as the fleet grows.
    fewest = 2 if parts[-1].casefold() == "master" else 1
    names = [_plain("-".join(parts[-count:])) for count in range(fewest, fewest + 3)]
    digest = hashlib.sha256(network.encode(errors="replace")).hexdigest()[:8]
    return [*names, f"{names[0]}-{digest}"]


def _plain(name: str) -> str:
    return re.sub(r"[^\w.-]+", "_", name)[-_LONGEST:].strip(".-") or "feeder"
