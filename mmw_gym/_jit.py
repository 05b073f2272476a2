"""The decorators of the compiled kernels."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mmw_gym._source import simulator_digest

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}


def kernel(function: F, **options: Any) -> F:
    """Compile `function` on first use, and cache it on disk if any cache folder is writable."""
    # Numba checks a cached kernel against its own file alone, so after an upgrade it would keep
    # the old code of callees in other files. The cache's files take their names from this.
    function.__qualname__ += f"_{simulator_digest()}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS, **options)(function))


def inlined(function: F) -> F:
    """A kernel so short that a call, which counts references to each array, would outweigh it."""
    return kernel(function, forceinline=True)


def spliced(function: F) -> F:
    """A kernel that mostly calls others, and is compiled as part of its caller.

    Numba optimises a kernel's callees again with it, so each layer saved shortens the first run.
    """
    return kernel(function, inline="always")


class _CompileNotice(event.Listener):
    """Explains the pause of a first run, once a process."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith("mmw_gym"):
            self.said = True
            print("mmw-gym: compiling kernels for this first run...", file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
