"""The decorator that compiles a kernel and caches it on disk."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}, "no_cfunc_wrapper": True}


@cache
def _checksum(module: str) -> int:
    """Of a module and the kernels that it imports. Numba checks only the first, and would miss a change to the rest."""
    source = (Path(__file__).parent / f"{module}.py").read_bytes()
    imported = re.findall(rb"^from doakit\.kernels\.(\w+) import", source, re.MULTILINE)
    return zlib.crc32(source + repr([_checksum(name.decode()) for name in imported]).encode())


def kernel(function: Function, signatures: list[Any] | None = None) -> Function:
    """Compile an entry point, which Python calls and which runs without the interpreter lock."""
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename).stem):08x}"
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
