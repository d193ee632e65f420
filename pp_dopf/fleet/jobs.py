"""What passes between a fleet and its workers."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias


class Product(NamedTuple):
    """A finished feeder. It travels by value, so a worker needs no access to the output folder."""

    files: Mapping[str, str]  # the text of each, by name
    inputs: Mapping[str, str | None]  # the digest of each file that was read, by path
    figures: Mapping[str, Any]  # plain data: its row of the overall table
    warnings: tuple[str, ...] = ()


class Failure(NamedTuple):
    reason: str


Outcome: TypeAlias = Product | Failure


class Job(NamedTuple):
    name: str  # of its folder
    network: str
    settings: Mapping[str, Any]  # plain data: all that decides the product, besides its inputs
    work: Callable[[], Product]  # is pickled
