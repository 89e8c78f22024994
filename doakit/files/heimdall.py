"""The frames of KrakenSDR's Heimdall firmware, and .iqf files of them."""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from doakit.errors import InputError
from doakit.files.binary import file_size, read_bytes
from doakit.files.recording import Reader, Recording, Stretch, check_channel_limit, cut_off, joined, listed
from doakit.notices import Notice

_LAYOUT = struct.Struct("<II16sIII4xQQQI4xQIIQIII32I4I768xI")
_GAINS = slice(17, 49)
_SAMPLE_BYTES = 8

HEADER_BYTES = _LAYOUT.size
SYNC_WORD = 0x2BF7B95A


class Header(NamedTuple):
    """What precedes each payload of complex64 samples, (channels, samples). The defaults are a good data frame's."""

    sync_word: int = SYNC_WORD
    frame_type: int = 0
    hardware_id: bytes = b""
    unit_id: int = 0
    active_ant_chs: int = 0
    ioo_type: int = 0
    rf_center_freq: int = 0
    adc_sampling_freq: int = 0
    sampling_freq: int = 0
    cpi_length: int = 0
    time_stamp: int = 0
    daq_block_index: int = 0
    cpi_index: int = 0
    ext_integration_cntr: int = 0
    data_type: int = 3
    sample_bit_depth: int = 32
    adc_overdrive_flags: int = 0
    if_gains: tuple[int, ...] = (0,) * 32
    delay_sync_flag: int = 1
    iq_sync_flag: int = 1
    sync_state: int = 6
    noise_source_state: int = 0
    header_version: int = 7

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        values = _LAYOUT.unpack(data)
        return cls._make((*values[: _GAINS.start], values[_GAINS], *values[_GAINS.stop :]))

    def pack(self) -> bytes:
        gains = (*self.if_gains, *[0] * (32 - len(self.if_gains)))
        return _LAYOUT.pack(*self[: _GAINS.start], *gains, *self[_GAINS.start + 1 :])

    @property
    def payload_bytes(self) -> int:
        return self.active_ant_chs * self.cpi_length * 2 * self.sample_bit_depth // 8

    @property
    def usable(self) -> bool:
        """Whether this is antenna data, aligned in time, gain and phase."""
        return self.frame_type == 0 and bool(self.delay_sync_flag and self.iq_sync_flag and self.cpi_length)

    @property
    def warnings(self) -> tuple[str, ...]:
        clipped = [channel for channel in range(32) if self.adc_overdrive_flags >> channel & 1]
        text = f"The receiver reports clipping in {listed('channel', clipped)}. Lower the gain."
        return (Notice("clipped", text),) if clipped else ()


def open_iqf(paths: Sequence[Path]) -> Recording:
    """The usable frames of one or more files, one after another in time."""
    found = [(path, *frame) for path in paths for frame in _frames(path)]
    usable = [(path, header, offset, length) for path, header, offset, length in found if header.usable]
    if not usable:
        raise InputError(
            f"{paths[0]} holds no synchronised data frame, only calibration, dummy or unaligned ones. "
            "Record again once the receiver has locked."
        )
    channels = usable[0][1].active_ant_chs
    if any(header.active_ant_chs != channels for _, header, _, _ in usable):
        raise InputError(f"The frames of {paths[0]} and those after it differ in their channel count. Give each alone.")
    # Part of a frame is used only where there is nothing else.
    kept = [frame for frame in usable if frame[3] == frame[1].cpi_length] or usable
    stretches, start, previous = [], 0, kept[0][1].cpi_index
    for path, header, offset, length in kept:
        lost = max(0, header.cpi_index - previous - 1)
        start, previous = start + lost * header.cpi_length, header.cpi_index
        rate, frequency = float(header.sampling_freq) or None, float(header.rf_center_freq) or None
        read = _channel_by_channel(path, offset, header)
        stretches.append(Stretch(length, read, rate, frequency, None, start, lost, header.warnings))
        start += length
    total = sum(stretch.length for stretch in stretches)
    warnings = [cut_off(path, total) for path, header, _, length in found if length < header.cpi_length]
    if len(usable) < len(found):
        warnings.append(
            Notice(
                "ignored", f"Left out {len(found) - len(usable)} of {len(found)} frames that are not synchronised data."
            )
        )
    return Recording(channels, tuple(paths), joined(stretches), tuple(warnings), frame_length=kept[0][1].cpi_length)


def _frames(path: Path) -> Iterator[tuple[Header, int, int]]:
    """Each frame's header, the offset of its payload, and how many samples are there for all channels."""
    size, offset = file_size(path), 0
    while offset < size:
        data = read_bytes(path, offset, min(HEADER_BYTES, size - offset)).tobytes()
        if offset and not data[0]:  # the recorder pads its files with zeros
            offset += len(data) - len(data.lstrip(b"\0"))
            continue
        if offset and len(data) < HEADER_BYTES:
            yield Header(frame_type=1, cpi_length=1), offset, 0
            return
        header = Header.unpack(data.ljust(HEADER_BYTES, b"\0"))
        if header.sync_word != SYNC_WORD or (header.usable and header.sample_bit_depth != 32):
            raise InputError(
                f"{path} has no KrakenSDR frame of 32-bit samples at byte {offset}. If it is raw IQ, give --raw."
            )
        offset += HEADER_BYTES
        if header.usable:
            check_channel_limit(header.active_ant_chs, path)
        missing = max(0, offset + header.payload_bytes - size)
        yield header, offset, max(0, header.cpi_length + -missing // _SAMPLE_BYTES)
        offset += header.payload_bytes


def _channel_by_channel(path: Path, offset: int, header: Header) -> Reader:
    def read(first: int, count: int) -> np.ndarray:
        starts = (channel * header.cpi_length + first for channel in range(header.active_ant_chs))
        rows = [read_bytes(path, offset + start * _SAMPLE_BYTES, count * _SAMPLE_BYTES) for start in starts]
        return np.stack(rows).view("<c8")

    return read
