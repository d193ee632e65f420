"""Finds network readers, regressors and objectives through entry points, ours included."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import entrypoints

from pp_dopf.errors import DopfError, listing, warn, with_near_miss

if TYPE_CHECKING:
    from pp_dopf.grid.feeder import Feeder

Group = Literal["readers", "regressors", "objectives"]


def plugin_names(group: Group) -> list[str]:
    return sorted({entry.name for entry in entrypoints.get_group_all(f"pp_dopf.{group}")})


def load_plugin(group: Group, name: str) -> Any:
    """The object registered under `name`. One that fails to import is skipped with a warning."""
    entries = [each for each in entrypoints.get_group_all(f"pp_dopf.{group}") if each.name == name]
    for entry in entries:
        try:
            return entry.load()
        except Exception as error:
            warn(f"The plugin {name!r} ({entry.module_name}) failed to load: {error!r}.")
    if entries:
        raise DopfError(f"The plugin {name!r} is broken. Repair or reinstall its package.")
    known = plugin_names(group)
    raise DopfError(
        f"None of the installed {group} is called {with_near_miss(name, known)}. "
        f"Choose one of {listing(known, 20)}, or install the package that provides it."
    )


def name_of_plugin(group: Group, plugin: type) -> str:
    """The name that a class is registered under; its own if it is not registered."""
    for entry in entrypoints.get_group_all(f"pp_dopf.{group}"):
        package = entry.module_name.partition(".")[0]
        if (package, entry.object_name) == (plugin.__module__.partition(".")[0], plugin.__name__):
            return str(entry.name)
    return plugin.__name__


def read_network(source: str | os.PathLike[str], **options: Any) -> "Feeder":
    """Read a pandapower file, an OpenDSS master file or `simbench:CODE`.

    The file's suffix, or the word before the colon, picks the reader. `options` go to it.
    """
    if not isinstance(source, str | os.PathLike):
        raise DopfError(
            f"Expected a path or simbench:CODE, not {type(source).__name__}. For a network in "
            "memory, use from_pandapower or dss_adapter.from_opendss."
        )
    known = plugin_names("readers")
    scheme, colon, rest = os.fspath(source).partition(":")
    if colon and scheme.lower() in known:
        name, argument = scheme.lower(), rest
    else:
        name, argument = Path(source).suffix.lower().lstrip("."), os.fspath(source)
        if Path(source).is_dir():
            raise DopfError(
                f"{source} is a folder. Give the network's file, such as its Master.dss."
            )
        if not Path(source).is_file():
            raise DopfError(f"There is no file {source}. Check the path, or give simbench:CODE.")
        if name not in known:
            raise DopfError(
                f"No reader knows the file type of {source}. "
                f"The installed readers are for: {listing(known, 20)}."
            )
    feeder: Feeder = load_plugin("readers", name)(argument, **options)
    return feeder
