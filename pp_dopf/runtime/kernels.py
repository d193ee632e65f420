"""The one way in which we compile with numba."""

import gc
import hashlib
import logging
import re
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from pp_dopf.runtime.link_only import LINK_ONLY

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("pp_dopf")
_NO_CACHE = (
    "It will in every run, as neither its own folder nor the home folder is writable. "
    "Set NUMBA_CACHE_DIR to a folder that is."
)
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, **LINK_ONLY}


def _fingerprint(module: str) -> str:
    """Of the compiled sources that a module draws on. numba watches only a kernel's own file, and
    not those that it calls into, so after an upgrade it would go on running their old code."""
    texts = [_source(each) for each in sorted(_compiled_from(module))]
    return hashlib.sha256(b"".join([version("pp-dopf").encode(), *texts])).hexdigest()[:8]


@cache
def _compiled_from(module: str) -> set[str]:
    text = _source(module)
    if b"runtime.kernels" not in text and b"llvmlite" not in text and module != __name__:
        return set()
    found = {module}
    for package, names in re.findall(
        r"^from (pp_dopf\S*) import (.*)", text.decode(), re.MULTILINE
    ):
        for imported in (package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))):
            found |= _compiled_from(imported)
    return found


@cache
def _source(module: str) -> bytes:
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls: cached on disk if it can be, and without the GIL."""
    # The cache's file name is made from this.
    function.__qualname__ += f"_{_fingerprint(function.__module__)}"
    compiled = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # numba found no folder that it may write to
        _notice.text = _NO_CACHE
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing. Counting references to many arrays is slow to compile."""
    return kernel(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call; with no Python wrapper it compiles faster.

    It may not allocate, and in return its array arguments need no reference counting.
    """
    return cast(Function, numba.njit(**_INNER)(function))


def summation(function: Function) -> Function:
    """A subroutine whose sums may be regrouped, which lets them vectorise."""
    return cast(Function, numba.njit(fastmath={"reassoc", "contract"}, **_INNER)(function))


def run_time_integers(first: int, count: int) -> list[int]:
    """For constants that subroutines get: numba compiles one anew for each plain int."""
    return list(np.arange(first, first + count, dtype=np.int64))


(ZERO,) = run_time_integers(0, 1)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run. A load from the cache raises no event."""

    said = False
    text = "This happens once per install."

    def on_start(self, started: Any) -> None:
        if _is_ours(started) and not self.said:
            self.said = True
            _log.warning("pp-dopf is compiling its kernels. %s", self.text)

    def on_end(self, ended: Any) -> None:
        """Required by numba."""


class _CollectorPause(event.Listener):  # type: ignore[misc]
    """Compiling makes millions of objects, and looking for cycles among them takes seconds."""

    paused_for: Any = None

    def on_start(self, started: Any) -> None:
        if _is_ours(started) and gc.isenabled():
            self.paused_for = started.data["dispatcher"]
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


def _is_ours(compiling: Any) -> bool:
    return bool(compiling.data["dispatcher"].py_func.__module__.startswith("pp_dopf."))


_notice = _CompileNotice()
event.register("numba:compile", _CollectorPause())
event.register("numba:compile", _notice)
