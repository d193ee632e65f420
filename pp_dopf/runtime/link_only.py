"""Spares numba from compiling subroutines to machine code that nothing would call.

numba optimises and compiles each function together with all that it calls, so an inner loop is
compiled once for every level above it. Only a kernel's copy ever runs. This needs numba's private
classes, so it is used only with the versions that it was tried on; others just compile for longer.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TRIED = (0, 60) <= tuple(numba.version_info[:2]) <= (0, 68)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        """The kernel will."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Compiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


LINK_ONLY = {"pipeline_class": _Compiler} if _TRIED else {}
"""Options for `numba.njit`."""
