"""The decorator that compiles a kernel and caches it on disk."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba checks only the file that defines a function, so a kernel would outlive a change to what it calls.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}, "no_cfunc_wrapper": True}


def kernel(function: Function, signatures: list[Any] | None = None) -> Function:
    """Compile an entry point, which Python calls and which runs without the interpreter lock."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return numba.njit(signatures, cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(signatures, nogil=True, **_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, and in return counts no references."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A helper so short that calling it would cost more than its work."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function)


def allocating_helper(function: Function) -> Function:
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
