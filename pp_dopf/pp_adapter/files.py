"""The readers behind `read_network`: pandapower's files and SimBench codes."""

import os
from pathlib import Path
from typing import Any

import pandapower as pp

from pp_dopf.errors import DopfError, listing, with_near_miss
from pp_dopf.grid.feeder import Feeder
from pp_dopf.pp_adapter.reader import from_pandapower

_LOADERS = {
    ".json": "from_json",
    ".p": "from_pickle",
    ".xlsx": "from_excel",
    ".sqlite": "from_sqlite",
}


def read_file(path: str | os.PathLike[str], **options: Any) -> Feeder:
    """Read a saved net. Like pandapower, this trusts the file: loading one can run code."""
    file = Path(path)
    loader = _LOADERS.get(file.suffix.lower())
    if loader is None or not file.is_file():
        raise DopfError(f"{path} is not a pandapower file ({listing(_LOADERS)}). Check the path.")
    remedy = f"Save the net again with pandapower's {loader.replace('from', 'to')}."
    try:
        net = getattr(pp, loader)(str(file))
    except Exception as error:  # each format fails in ways of its own
        raise DopfError(f"pandapower cannot read {path}: {error!r}. {remedy}") from error
    if not isinstance(net, pp.pandapowerNet) or net.bus.empty:
        raise DopfError(f"{path} holds no pandapower net with buses. {remedy}")
    net.name = net.name or file.stem
    return from_pandapower(net, **options)


def read_simbench(code: str, **options: Any) -> Feeder:
    """Read a SimBench grid with its year of profiles."""
    try:
        import simbench
    except ImportError as error:
        raise DopfError(
            f"Reading simbench:{code} needs the simbench package ({error}). "
            "Install it with: pip install simbench"
        ) from error
    codes = {known.lower(): known for known in simbench.collect_all_simbench_codes()}
    if code.lower() not in codes:
        raise DopfError(
            f"SimBench has no grid {with_near_miss(code, codes.values())}. "
            "Give a code such as 1-LV-rural1--2-sw."
        )
    net = simbench.get_simbench_net(codes[code.lower()])
    net.name = codes[code.lower()]
    return from_pandapower(net, **options)
