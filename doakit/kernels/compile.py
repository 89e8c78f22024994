"""Marking functions as kernels, and deciding when they are compiled.

A kernel is plain Python on the types of `lanes.py` and `tables.py`. It is compiled on its first call, which takes
seconds, and kept on disk. Where that has not happened yet, a small job is sooner done by running it as it stands.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from time import thread_time
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_allowed = ContextVar("uncompiled kernels allowed", default=False)


class _Budget(threading.local):
    left = 3.0  # seconds of processor time for all uncompiled work together: about a tenth of what compiling takes
    since = np.inf  # when the kernel began that is running uncompiled


_budget = _Budget()


class _OverBudget(Exception):
    pass


@contextmanager
def one_off(allowed: bool = True) -> Iterator[None]:
    """Within this, a kernel that would have to be compiled first runs as Python, until that has taken too long."""
    token = _allowed.set(allowed)
    try:
        yield
    finally:
        _allowed.reset(token)


def check_budget() -> None:
    if _budget.left < thread_time() - _budget.since:
        raise _OverBudget


def _uncompiled(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    if _budget.since < np.inf:  # one kernel has called another
        return function(*arguments)
    _budget.since = thread_time()
    try:
        check_budget()
        with np.errstate(all="ignore"):
            return function(*arguments)
    finally:
        _budget.left, _budget.since = _budget.left - (thread_time() - _budget.since), np.inf


def kernel(
    function: Function, signatures: list[Any] | None = None, plain: Callable[..., Any] | None = None
) -> Function:
    """An entry point, which Python calls and which runs without the interpreter lock.

    Args:
        signatures: The only argument types to compile for.
        plain: What to run uncompiled, where NumPy does the same far sooner than the function's own loops.
    """

    run: Callable[..., Any]

    def first_call(*arguments: Any) -> Any:
        nonlocal run
        if os.environ.get("DOAKIT_COMPILE") == "never":
            with np.errstate(all="ignore"):
                return function(*arguments)
        from doakit.kernels.native.compiling import compiled, is_cached

        if _allowed.get() and not is_cached(entry):
            # Python also raises where compiled code carries NaN on.
            with suppress(_OverBudget, ArithmeticError, ValueError):
                return _uncompiled(plain or function, arguments)
        run = compiled(entry)
        return run(*arguments)

    @wraps(function)
    def entry(*arguments: Any) -> Any:
        return run(*arguments)

    run = first_call
    return _marked(entry, signatures=signatures, nogil=True)  # type: ignore[return-value]


def helper(function: Function) -> Function:
    """A function that only kernels call. It cannot allocate, and in return counts no references."""
    return _marked(function, no_cpython_wrapper=True, _nrt=False)


def inlined(function: Function) -> Function:
    """A helper so short that calling it would cost more than its work."""
    return _marked(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def allocating_helper(function: Function) -> Function:
    return _marked(function, no_cpython_wrapper=True)


def _marked(function: Function, **options: Any) -> Function:
    function.numba_options = options  # type: ignore[attr-defined]
    return function
