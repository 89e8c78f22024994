"""Compiling a kernel with all that it calls, and a cache that survives damage, a full disk and Ctrl-C."""

import logging
import re
import signal
import sys
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import caching, event

from doakit.kernels.native import lanes, quads, tables

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}, "no_cfunc_wrapper": True}
_KERNELS = Path(__file__).parents[1]
_NATIVE = vars(quads) | vars(tables) | vars(lanes)

_log = logging.getLogger("doakit")


@cache
def _say(message: str) -> None:
    _log.warning(message)


@cache
def _checksum(path: Path) -> int:
    """Of a module and the kernels that it imports. Numba checks only the first, and would miss a change to the rest."""
    source = path.read_bytes()
    imported = re.findall(r"^from doakit\.kernels\.([\w.]+) import", source.decode(), re.MULTILINE)
    paths = [_KERNELS / f"{name.replace('.', '/')}.py" for name in imported]
    paths += [twin] if (twin := _KERNELS / "native" / path.name).exists() and twin != path else []
    # The two forms of a vector type import each other.
    others = [zlib.crc32(one.read_bytes()) if one.parent.name == "native" else _checksum(one) for one in paths]
    return zlib.crc32(source + repr(others).encode())


@cache
def _dispatcher(marked: Any) -> Any:
    """Numba's function, made from a copy that sees the compiled form of each helper and vector operation."""
    function, options = getattr(marked, "__wrapped__", marked), dict(marked.numba_options)
    twins = "lanes", "quads", "tables"
    plain = {name: getattr(sys.modules.get(f"doakit.kernels.{name}"), "__dict__", {}) for name in twins}
    seen = dict(function.__globals__)
    for name in set(function.__code__.co_names) & seen.keys():
        if hasattr(seen[name], "numba_options"):
            seen[name] = compiled(seen[name])
        elif name in _NATIVE and any(module.get(name) is seen[name] for module in plain.values()):
            seen[name] = _NATIVE[name]
    copy = FunctionType(function.__code__, seen, function.__name__, function.__defaults__, function.__closure__)
    is_entry, signatures = "signatures" in options, options.pop("signatures", None)
    copy.__qualname__ += f"_{zlib.crc32(str(signatures).encode(), _checksum(Path(function.__code__.co_filename))):08x}"
    dispatcher = numba.njit(**_OPTIONS, **options)(copy)
    if is_entry:
        dispatcher.compile = partial(_compile_whole, dispatcher.compile)
        with suppress(RuntimeError):  # nowhere to write the cache
            dispatcher._cache = _Cache(copy)
    return dispatcher


@cache
def compiled(marked: Any) -> Any:
    dispatcher, signatures = _dispatcher(marked), marked.numba_options.get("signatures")
    if signatures:
        for signature in signatures:
            dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher


def is_cached(marked: Any) -> bool:
    cache = _dispatcher(marked)._cache
    return isinstance(cache, _Cache) and Path(cache._cache_file._index_path).exists()


class _CheckedFile(caching.IndexDataCacheFile):
    """Machine code is stored with zlib's checksum, since damaged code would be run."""

    def _save_data(self, name: str, data: Any) -> None:
        super()._save_data(name, zlib.compress(self._dump(data), 1))

    def _load_data(self, name: str) -> Any:
        return caching.pickle.loads(zlib.decompress(super()._load_data(name)))


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFile

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            loaded = super().load_overload(signature, context)
        except Exception:  # unpickling raises whatever the damage happens to cause
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            _say(
                "Compiling part of the estimator for this processor. It can take a minute, and is kept for later runs."
            )
        return loaded

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
        except OSError as error:
            _say(
                f"Cannot keep compiled code in {self.cache_path}: {error.strerror}. Make room, or set NUMBA_CACHE_DIR."
            )
            for draft in Path(self.cache_path).glob("*.tmp.*"):
                draft.unlink(missing_ok=True)


class _HeldSignals(event.Listener):
    """Holds Ctrl-C back until a pass of the compiler begins. Inside LLVM's callbacks it would become another error."""

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._held: list[int] = []

    def hold(self) -> None:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: now for number in signal.Signals if callable(now := signal.getsignal(number))}
        for number in self._handlers:
            signal.signal(number, lambda number, _: self._held.append(number))

    def release(self) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())
        while self._held:
            signal.raise_signal(self._held.pop())

    def on_start(self, _: object) -> None:
        if self._held and threading.current_thread() is threading.main_thread():
            self.release()
            self.hold()

    def on_end(self, _: object) -> None:
        pass


def _compile_whole(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    signals = _HeldSignals()
    signals.hold()
    try:
        with event.install_listener("numba:run_pass", signals):
            return compile_for(signature)
    finally:
        signals.release()
