"""The thread that keeps a link open and fills the queue, so that capture goes on while frames are being used."""

import atexit
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from time import monotonic, sleep

from doakit.errors import DeviceError, DoakitError
from doakit.frame import Frame
from doakit.hw.buffering import FrameQueue
from doakit.hw.links import link_to
from doakit.hw.links.base import PATIENCE, LinkLost
from doakit.hw.rig import Rig
from doakit.notices import Notice, Repeats
from doakit.signals.framing import GAP, Framer

_RETRY_PAUSE = 0.25
_SILENCE = 2.0  # seconds without samples that are worth a word


class Capture(threading.Thread):
    """Only this thread touches the link. `error` is what ended it, if anything did."""

    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        super().__init__(name="doakit capture", daemon=True)
        self.queue = FrameQueue()
        self.error: Exception | None = None
        self.stopping = False  # a plain flag, so that a signal handler may set it
        self.request: tuple[Rig, Future[None]] | None = None
        self._notify, self._repeats = notify, Repeats()
        self._trouble: str | None = None
        self._framer = Framer()
        self._finished = threading.Event()
        self.link = link_to(rig, self._report)
        self._trouble = None  # remarks on opening explain no later loss
        self._opened = self._flowed = self._down = self._quiet = False

    def start(self) -> None:
        atexit.register(self.finish)  # a radio must be left properly, even by a program that fails or is interrupted
        super().start()

    def finish(self) -> None:
        """Stop, and wait until the link is closed. Unlike `join`, that can be taken up again after a Ctrl-C."""
        self.stopping = True
        if self in threading.enumerate() and self is not threading.current_thread():
            self._finished.wait()

    def run(self) -> None:
        self._heard = monotonic()
        try:
            while not self.stopping:
                try:
                    self._pump()
                except LinkLost as lost:
                    self._lose(str(lost))
                finally:
                    self.link.close()
                self._check_patience()
                sleep(0 if self.stopping else _RETRY_PAUSE)
        except EOFError:
            pass
        except Exception as error:
            self.error = error
        finally:
            self.queue.end()
            self._finished.set()
            atexit.unregister(self.finish)

    def _pump(self) -> None:
        self.link.open()
        if not self._opened:
            self._opened, self._heard = True, monotonic()
        while not self.stopping:
            if self.request is not None:
                self._tune(*self.request)
            blocks = self.link.read()
            if not blocks:
                self._check_patience()
                continue
            if self._flowed and self._down:
                self._framer.interrupt(monotonic() - self._heard)
            if self._flowed and (self._down or self._quiet):
                self._notify(Notice("link", f"Samples arrive from {self.link.rig.address} again."))
            self._flowed, self._down, self._quiet = True, False, False
            for block in blocks:
                for frame in self._framer.push(self.link.wired(block), self.link.rig.frame or self.link.frame):
                    self._put(frame)
            self._heard = monotonic()

    def _put(self, frame: Frame) -> None:
        if frame.lost and (self._trouble or not frame.warnings):
            frame = replace(frame, warnings=(*frame.warnings, self._trouble or GAP))
        self._trouble = None
        while self.link.can_be_held_up and not self.queue.wait_for_room(PATIENCE):
            if self.stopping or self.request is not None:
                return
        self.queue.put(frame)

    def _tune(self, rig: Rig, done: Future[None]) -> None:
        self.request = None
        self._framer.interrupt(loss=False)
        self.queue.clear()
        try:
            self.link.tune(rig)
        except DoakitError as error:
            done.set_exception(error)
        else:
            done.set_result(None)
        self._heard = monotonic()

    def _report(self, message: str) -> None:
        self._trouble = message
        if self._repeats.is_news(message):
            self._notify(message)

    def _lose(self, reason: str) -> None:
        address = self.link.rig.address
        if not self._flowed:
            self._report(Notice("link", f"Cannot read from {address}: {reason}."))
        elif not self._down:
            self._trouble = Notice("link", f"Lost the link to {address}: {reason}.")
            self._notify(Notice("link", f"{self._trouble} Retrying."))
        self._down = True

    def _check_patience(self) -> None:
        rig, silence = self.link.rig, monotonic() - self._heard
        limit = rig.retry if self._flowed else self.link.timeout if rig.timeout is None else rig.timeout
        if limit is not None and silence > limit and not self.stopping:
            cause = f" {self._trouble}" if self._trouble else ""
            raise DeviceError(
                f"No usable samples from {rig.address} for {limit:g} s.{cause} "
                "Check the address and the sender, or wait longer with --timeout or --retry."
            )
        if silence > _SILENCE and not (self._quiet or self._down or self._trouble):
            self._quiet = True
            self._notify(Notice("link", f"No samples from {rig.address} for {_SILENCE:g} s. Still waiting."))
