"""Where a chosen signal goes: its beam's samples to SigMF or ZeroMQ, and its sound to WAV."""

import wave
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from doakit.bearings.reading import Reading
from doakit.bearings.receiving import Beam, Sound
from doakit.errors import InputError, look_up
from doakit.files.sigmf_writer import SigmfWriter
from doakit.frame import Frame
from doakit.hw.address import parse_address
from doakit.hw.publishing import bound_publisher
from doakit.signals.audio import AUDIO_RATE, MODES, pcm

_LONGEST_WAV = 2**32 - 64  # bytes


class SignalOutputs(ExitStack):
    """Takes each reading's one chosen band, or else its whole frame.

    Args:
        samples: A recording, or an address at which to publish bare complex64, as GNU Radio's SUB Source reads it.
    """

    def __init__(
        self,
        samples: SigmfWriter | str | None,
        audio: Path | None,
        mode: str,
        towards: float | None,
        bandwidth: float | None,
        note: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._beam, self._sound = Beam(towards), Sound(look_up(MODES, mode, "demodulation"))
        self._audio, self._bandwidth = audio, bandwidth
        self._note, self._rate = note, 0.0
        self._wav: wave.Wave_write | None = None
        self._write: Callable[[Frame], object] | None = None
        if isinstance(samples, str):
            if (where := parse_address(samples)).kind != "zeromq" or where.port is None:
                raise InputError(
                    f"--beam wants a SigMF name, or an address such as tcp://127.0.0.1:5557; got {samples}."
                )
            socket, _ = bound_publisher(where.host, where.port)
            self.callback(socket.context.destroy, linger=500)
            self._write = lambda frame: socket.send(frame.samples.astype("<c8").tobytes())
        elif samples is not None:
            self._write = self.enter_context(samples).write

    def show(self, reading: Reading) -> None:
        frame = reading.chosen[0] if reading.chosen else reading.frame
        beam = self._beam.push(frame, reading.result)
        if beam.sample_rate != self._rate and self._write and beam.sample_rate:
            self._rate = beam.sample_rate
            self._note(f"The beam has {beam.sample_rate:.10g} samples a second.")
        if self._write and beam.length:
            self._write(beam)
        if self._audio is not None:
            self._keep(self._audio, pcm(self._sound.push(beam, self._bandwidth, reading.squelched)))

    def _keep(self, path: Path, sound: bytes) -> None:
        """The file is whole after every write."""
        try:
            if self._wav is None:
                self._wav = wave.Wave_write(self.enter_context(path.open("wb", buffering=0)))
                self._wav.setparams((1, 2, AUDIO_RATE, 0, "NONE", ""))
                self.callback(self._finish, self._wav)
            if 2 * self._wav.tell() + len(sound) > _LONGEST_WAV:
                raise InputError(f"{path} is full, since WAV holds 4 GB at most.")
            self._wav.writeframes(sound)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror or error}. It keeps what came before.") from None

    @staticmethod
    def _finish(wav: wave.Wave_write) -> None:
        with suppress(OSError):
            wav.close()
