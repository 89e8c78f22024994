"""Analog Devices receivers, through pyadi-iio."""

import errno
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from time import monotonic, time
from traceback import clear_frames
from types import ModuleType
from typing import Any

import numpy as np

from doakit.errors import DeviceError, DoakitError, InputError, suggestion
from doakit.frame import Frame
from doakit.hw.links import ad9361
from doakit.hw.links.base import DEFAULT_FRAME, Link, LinkLost
from doakit.hw.radios import RADIOS, Radio
from doakit.hw.rig import Rig
from doakit.notices import Notice
from doakit.signals.calibration import SAME_HERTZ, RadioSettings

_STATUS_REGISTER, _OVERFLOW = 0x80000088, 0x4
_GAIN_STEP = 0.999  # dB; the AD9361 has whole steps, and some of its drivers round down
_REFUSALS = (errno.EINVAL, errno.ERANGE, errno.EOPNOTSUPP, errno.EPERM, errno.EACCES, errno.ENOENT, errno.ENOMEM)
_POLL_SECONDS, _REREAD_SECONDS = 0.1, 1.0  # between looks at the frequency, and at all settings


class AdiLink(Link):
    controls = ("radio", "gain", "attributes")

    def __init__(self, rig: Rig, notify: Callable[[str], None]) -> None:
        super().__init__(rig, notify)
        self._adi = import_adi()
        self._sdr: Any = None
        self._position = 0
        self._has_streamed = False

    def open(self) -> None:
        with self._translating("connect"):
            self._radio = self._identify()
            self._sdr = ad9361.connect(self._adi, self._radio.driver, self.rig.address)
            self._check_board()
            if isinstance(self._sdr, self._adi.FMComms5):
                ad9361.align_chips(self._sdr, self.rig, self.notify)
        if self._has_streamed and not self._radio.one_oscillator:
            self.phases_redrawn = True  # the board may have restarted
        self._watches_overflow = True
        self.tune(self.rig)

    def close(self) -> None:
        if self._sdr is not None:
            self._sdr.rx_destroy_buffer()  # a buffer that outlives its context crashes libiio
            self._sdr = None
            gc.collect()  # only that disconnects, and a USB radio takes one client

    def tune(self, rig: Rig) -> None:
        radio, sdr = self._radio, self._sdr
        with self._translating("apply the settings"):
            sdr.rx_destroy_buffer()  # it holds old samples, and fixes the size
            sdr.ctx.set_timeout(30_000)  # a change of rate runs the chip's own calibrations
            given = radio.fixed | rig.attributes
            for name, value in given.items():
                self._set(name, value)
            if rig.sample_rate is not None:
                self._set(radio.sample_rate, round(rig.sample_rate), SAME_HERTZ)
            for name, width in ad9361.bandwidths(self._adi, sdr, self._get(radio.sample_rate), given).items():
                self._set(name, width, keeps_phases=True)
            frequency = round(rig.frequency or np.ravel(self._get(radio.frequency[0]))[0])
            for name in radio.frequency:
                self._set(name, frequency, SAME_HERTZ)
            self._set_gains(rig)
            self.rig, self.settings = rig, self._read_settings(rig)
            sdr.rx_buffer_size = rig.frame or DEFAULT_FRAME
            sdr.ctx.set_timeout(round(2000 + 2000 * sdr.rx_buffer_size / (self.settings.sample_rate or 1e6)))
        self._settled = False
        self._held: list[Frame] = []
        self._poll_at = 0.0

    def read(self) -> list[Frame]:
        """Frames are held until the next look at the settings, which shows that they were taken with those."""
        with self._translating("deliver samples"):
            self._held += self._take()
            if not self._held or monotonic() < self._poll_at:
                return []
            held, self._held, self._poll_at = self._held, [], monotonic() + _POLL_SECONDS
            if self._changed_behind_our_back():
                self._sdr.rx_destroy_buffer()
                self._settled = False
                return []
        self._has_streamed = True
        return held

    def _take(self) -> list[Frame]:
        rows, overflowed = self._sdr.rx(), self._overflowed()
        length = self._sdr.rx_buffer_size
        start, self._position = self._position, self._position + length
        if not self._settled:  # the first buffer may have begun before the oscillators locked
            self._settled = True
            return []
        if (shortest := min(map(len, rows))) < length:
            self.notify(
                Notice("gap", f"Short read: the radio gave {shortest} of {length} samples. The frame is dropped.")
            )
            return []
        warnings: tuple[str, ...] = ()
        if overflowed:  # the board does not say how much is missing, so one frame is counted
            start, self._position = start + length, self._position + length
            warnings = (
                Notice("gap", "The radio overflowed and lost samples. Lower the sample rate, or use longer frames."),
            )
        full_scale = 2 ** (self._radio.bits - 1)
        samples = np.array(rows, np.complex64)
        peaks = np.abs(samples.view(np.float32)).max(axis=1)
        warnings += self.clipping(np.flatnonzero(peaks >= full_scale - 1).tolist())
        samples *= 1 / full_scale
        rate, frequency = self.settings.sample_rate, self.settings.frequency
        return [Frame(samples, rate, frequency, start=start, time=time(), warnings=warnings)]

    def _identify(self) -> Radio:
        """The rig's radio, or else the one whose devices the board has."""
        wanted = self.rig.radio
        if wanted is not None and not hasattr(self._adi, wanted.driver):
            classes = [name for name, value in vars(self._adi).items() if isinstance(value, type)]
            raise InputError(f"pyadi-iio has no class {wanted.driver!r}. {suggestion(wanted.driver, classes)}")
        if wanted is not None and wanted.device is None:
            return wanted
        devices = [device.name for device in import_module("iio").Context(self.rig.address).devices]
        gc.collect()
        found = [name for name, radio in RADIOS.items() if radio.device in devices]
        if wanted is not None and wanted.device in devices:
            return wanted
        if wanted is None and found:
            return RADIOS[found[0]]
        remedy = f"Give --radio {found[0]}." if found else "Describe the board in a rig file's [radio] table."
        what = "no radio that doakit knows" if wanted is None else f"not an {wanted.driver}"
        raise DeviceError(f"{self.rig.address} is {what}: its devices are {', '.join(map(str, devices))}. {remedy}")

    def _check_board(self) -> None:
        sdr, driver = self._sdr, self._radio.driver
        names = sdr.rx_channel_names
        if len(names) < 4 or any(sdr._rxadc.find_channel(name) is None for name in names):
            raise DeviceError(
                f"{self.rig.address} offers too few channels as an {driver}. A Pluto needs a board of revision C and "
                "the firmware settings compatible=ad9361 and mode=2r2t."
            )

    def _set_gains(self, rig: Rig) -> None:
        radio = self._radio
        if not radio.gain:
            if rig.gain is not None:
                raise InputError(f"The {radio.driver} has no gain control. Leave the gain out.")
            return
        automatic = [name for name in radio.gain_mode if self._get(name) != "manual"]
        for name in automatic:  # a gain is silently ignored unless the mode is manual already
            self._set(name, "manual", keeps_phases=True)
        gains = rig.gains(len(radio.gain))
        if gains is None and automatic:
            gains = [self._get(radio.gain[0])] * len(radio.gain)
        for name, gain in zip(radio.gain, gains or (), strict=False):
            if self._get(name) != gain:  # only the driver knows which step it takes
                self._write(name, gain, _GAIN_STEP)

    def _get(self, name: str) -> Any:
        if not hasattr(type(self._sdr), name):  # setting it would succeed, and do nothing
            known = [name for name in dir(type(self._sdr)) if not name.startswith("_")]
            raise InputError(f"adi.{self._radio.driver} has no attribute {name!r}. {suggestion(name, known)}")
        return getattr(self._sdr, name)

    def _set(self, name: str, value: Any, tolerance: float = 0.0, *, keeps_phases: bool = False) -> None:
        """An attribute that is right already is left alone, to keep the phases."""
        before = self._get(name)
        if isinstance(before, list) and not isinstance(value, list):
            value = [value] * len(before)
        if _same(before, value, tolerance):
            return
        if getattr(getattr(type(self._sdr), name), "fset", True) is None:
            raise InputError(f"This radio's {name} is fixed at {before} and cannot be {value}. Leave the setting out.")
        self._write(name, value, tolerance)
        self.phases_redrawn |= not (keeps_phases or self._radio.one_oscillator)

    def _write(self, name: str, value: Any, tolerance: float) -> None:
        with self._translating(f"set {name} to {value}"):
            setattr(self._sdr, name, value)
        if not _same(after := self._get(name), value, tolerance):
            raise DeviceError(f"The radio's {name} was set to {value} and reads back as {after}. Ask for that value.")

    def _read_settings(self, rig: Rig) -> RadioSettings:
        self._reread_at = monotonic() + _REREAD_SECONDS
        frequencies = np.concatenate([np.ravel(self._get(name)) for name in self._radio.frequency])
        self._in_tune = bool(np.ptp(frequencies) <= SAME_HERTZ)
        return RadioSettings(
            radio=self._radio.driver,
            frequency=float(frequencies[0]),
            sample_rate=float(self._get(self._radio.sample_rate)),
            gain=[float(self._get(name)) for name in self._radio.gain] or None,
            attributes=rig.attributes,
        )

    def _changed_behind_our_back(self) -> bool:
        """Follow another program's changes."""
        frequencies = np.concatenate([np.ravel(self._get(name)) for name in self._radio.frequency])
        if np.abs(frequencies - self.settings.frequency).max() <= SAME_HERTZ and monotonic() < self._reread_at:
            return False
        before, self.settings = self.settings, self._read_settings(self.rig)
        if not self._in_tune:
            text = "Another program tuned the radio's chips apart. Frames are dropped until they agree."
            self.notify(Notice("radio-settings", text))
            return True
        if phrases := self.settings.differences(before):
            self.notify(
                Notice("radio-settings", f"Another program changed the radio: it now has {'; '.join(phrases)}.")
            )
            self.phases_redrawn |= not self._radio.one_oscillator and before.gain == self.settings.gain
        return bool(phrases)

    def _overflowed(self) -> bool:
        if not self._watches_overflow:
            return False
        try:
            status = self._sdr._rxadc.reg_read(_STATUS_REGISTER)
            if status & _OVERFLOW:
                self._sdr._rxadc.reg_write(_STATUS_REGISTER, status)
        except OSError as error:
            if error.errno not in (*_REFUSALS, errno.ENOSYS):
                raise
            self._watches_overflow = False
            self.notify(
                Notice("link", "The radio does not give access to its overflow flag, so lost samples go uncounted.")
            )
            return False
        return bool(status & _OVERFLOW)

    @contextmanager
    def _translating(self, task: str) -> Iterator[None]:
        """pyadi-iio raises plain Exception, and hides the system's error behind it."""
        try:
            yield
        except DoakitError:
            raise
        except Exception as error:
            clear_frames(error.__traceback__)  # they hold the failed buffer, which must go before its context does
            cause = error.__context__ if isinstance(error.__context__, OSError) else error
            reason = getattr(cause, "strerror", None) or str(cause)
            if isinstance(cause, OSError) and (task == "connect" or cause.errno not in _REFUSALS):
                raise LinkLost(reason) from None
            raise DeviceError(
                f"{self.rig.address} failed to {task}: {reason}. Check the radio's kind and the range of its settings."
            ) from None


def import_adi() -> ModuleType:
    try:
        return import_module("adi")
    except (ImportError, OSError, AttributeError) as error:  # which one depends on the version of pylibiio
        raise DeviceError(
            "This radio needs the libiio C library, version 0.x, which pip cannot install. On Debian or Ubuntu run "
            "`sudo apt install libiio0`; elsewhere use the installer from Analog Devices. Keep pylibiio below 1.0."
        ) from error


def _same(current: Any, wanted: Any, tolerance: float) -> bool:
    if np.shape(current) != np.shape(wanted):
        return False
    if "U" in (np.asarray(current).dtype.kind, np.asarray(wanted).dtype.kind):
        return bool(np.array_equal(np.asarray(current, str), np.asarray(wanted, str)))
    return bool(np.allclose(current, wanted, rtol=0, atol=tolerance))
