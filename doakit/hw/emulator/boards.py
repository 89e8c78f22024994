"""The IIO devices of each emulated board, with the attributes that pyadi-iio uses, tied to a front end."""

import errno
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from doakit.hw.emulator.front_end import FrontEnd


class Attribute(NamedTuple):
    """`write` raises ValueError for a value that the board refuses, or OSError to choose the number."""

    read: Callable[[], object]
    write: Callable[[str], None]


@dataclass
class Device:
    """`attributes` are keyed as in iiod: (name,), ("DEBUG", name), or ("INPUT" or "OUTPUT", channel, name)."""

    name: str
    attributes: dict[tuple[str, ...], Attribute] = field(default_factory=dict)
    scan_channels: list[str] = field(default_factory=list)
    bits: int = 12
    status: int = 0  # the converter's register in which bit 2 marks an overflow


class Board(NamedTuple):
    channels: int
    devices: Callable[[FrontEnd], list[Device]]


def _stored(value: object) -> Attribute:
    held = [value]
    return Attribute(lambda: held[0], lambda text: held.__setitem__(0, text))


def _fixed(read: Callable[[], object]) -> Attribute:
    def refuse(_: str) -> None:
        raise OSError(errno.EACCES, "read-only")

    return Attribute(read, refuse)


def _within(text: str, low: float, high: float) -> float:
    if not low <= (value := float(text.removesuffix("dB"))) <= high:
        raise ValueError(text)
    return value


def _tuner(front: FrontEnd, channels: list[int], low: float, high: float) -> Attribute:
    return Attribute(
        lambda: round(front.frequencies[channels[0]]), lambda text: front.tune(_within(text, low, high), channels)
    )


def _gain_controls(
    front: FrontEnd, channels: list[int], highest: float, steps: int
) -> dict[tuple[str, ...], Attribute]:
    """Mode and gain of a chip's two inputs, cut down to `steps` per dB. A shorter range ends at the default level."""
    headroom = max(0.0, front.gains[0] - highest)

    def controls(name: str, channel: int) -> dict[tuple[str, ...], Attribute]:
        mode = _stored("slow_attack")

        def write(text: str) -> None:
            if mode.read() != "manual":
                raise OSError(errno.EOPNOTSUPP, "automatic gain")
            front.set_gain(math.floor(_within(text, -3, highest) * steps) / steps + headroom, channel)

        gain = Attribute(lambda: f"{front.gains[channel] - headroom:.6f} dB", write)
        return {("INPUT", name, "gain_control_mode"): mode, ("INPUT", name, "hardwaregain"): gain}

    return controls("voltage0", channels[0]) | controls("voltage1", channels[1])


def _converter(name: str, channels: list[str], bits: int) -> Device:
    device = Device(name, scan_channels=channels, bits=bits)

    def write(text: str) -> None:
        for value in text.split()[1:]:  # an address alone selects the register to read
            device.status &= ~int(value, 0)

    device.attributes["DEBUG", "direct_reg_access"] = Attribute(lambda: hex(device.status), write)
    return device


def _quadrature(channels: int) -> list[str]:
    return [f"voltage{channel}_{part}" for channel in range(channels) for part in "iq"]


def _ad9361_chip(front: FrontEnd, name: str, channels: list[int]) -> Device:
    def path_rates() -> str:
        stages = {"BBPLL": 256, "DAC": 8, "T2": 8, "T1": 8, "TF": 4, "TXSAMP": 1}
        return " ".join(f"{stage}:{round(front.sample_rate) * factor}" for stage, factor in stages.items())

    rate = Attribute(lambda: round(front.sample_rate), lambda text: front.set_rate(_within(text, 520_833, 61.44e6)))
    bandwidth, tracking = _stored(18_000_000), _stored(1)

    def set_bandwidth(text: str) -> None:
        bandwidth.write(str(min(max(int(text), 200_000), 56_000_000)))

    def set_tracking(text: str) -> None:
        tracking.write(text)
        if channels[0]:  # the second chip drifts against the first
            front.wandering = channels if int(text) else []

    set_tracking("1")
    attributes = _gain_controls(front, channels, 73, 1) | {
        ("OUTPUT", "altvoltage0", "frequency"): _tuner(front, channels, 70e6, 6e9),
        ("OUTPUT", "altvoltage1", "frequency"): _stored(2_450_000_000),
        ("INPUT", "voltage0", "sampling_frequency"): rate,
        ("OUTPUT", "voltage0", "sampling_frequency"): rate,
        ("INPUT", "voltage0", "rf_bandwidth"): Attribute(bandwidth.read, set_bandwidth),
        ("INPUT", "voltage0", "quadrature_tracking_en"): Attribute(tracking.read, set_tracking),
        ("OUTPUT", "voltage0", "rf_bandwidth"): _stored(18_000_000),
        ("OUTPUT", "voltage0", "hardwaregain"): _stored("-10.000000 dB"),
        ("OUTPUT", "voltage1", "hardwaregain"): _stored("-10.000000 dB"),
        ("INPUT", "out", "voltage_filter_fir_en"): _stored(0),
        ("filter_fir_config",): _stored("FIR Rx: 0,0 Tx: 0,0"),
        ("tx_path_rates",): _fixed(path_rates),
        # libad9361 crashes in its multichip synchronisation without these three.
        ("ensm_mode",): _stored("fdd"),
        ("multichip_sync",): Attribute(lambda: 0, lambda _: front.relock()),
        ("DEBUG", "direct_reg_access"): Attribute(lambda: "0x0", lambda _: None),
    }
    return Device(name, attributes)


def _ad9361(front: FrontEnd) -> list[Device]:
    converter = _converter("cf-ad9361-lpc", [f"voltage{index}" for index in range(4)], 12)
    return [_ad9361_chip(front, "ad9361-phy", [0, 1]), Device("cf-ad9361-dds-core-lpc"), converter]


def _fmcomms5(front: FrontEnd) -> list[Device]:
    chips = [_ad9361_chip(front, "ad9361-phy", [0, 1]), _ad9361_chip(front, "ad9361-phy-B", [2, 3])]
    return [*chips, _converter("cf-ad9361-A", [f"voltage{index}" for index in range(8)], 12)]


def _adrv9009_zu11eg(front: FrontEnd) -> list[Device]:
    def chip(name: str, channels: list[int]) -> Device:
        attributes = _gain_controls(front, channels, 30, 2) | {
            ("OUTPUT", "altvoltage0", "frequency"): _tuner(front, channels, 75e6, 6e9),
            ("INPUT", "voltage0", "sampling_frequency"): _fixed(lambda: round(front.sample_rate)),
        }
        return Device(name, attributes)

    converter = _converter("axi-adrv9009-rx-hpc", _quadrature(4), 16)
    return [chip("adrv9009-phy", [0, 1]), chip("adrv9009-phy-b", [2, 3]), converter]


def _ad9081(front: FrontEnd) -> list[Device]:
    converter = _converter("axi-ad9081-rx-hpc", _quadrature(4), 16)
    for index, name in enumerate(converter.scan_channels):
        channel = index // 2
        converter.attributes |= {
            ("INPUT", name, "label"): _stored(f"FDDC{channel}->CDDC{channel}->ADC{channel}"),
            ("INPUT", name, "main_nco_frequency"): _tuner(front, [channel], 1e6, 2e9),
            ("INPUT", name, "channel_nco_frequency"): _stored(0),
            ("INPUT", name, "sampling_frequency"): _fixed(lambda: round(front.sample_rate)),
        }
    return [converter, Device("axi-ad9081-tx-hpc")]


BOARDS = {
    "ad9361": Board(2, _ad9361),
    "pluto": Board(2, _ad9361),
    "fmcomms5": Board(4, _fmcomms5),
    "adrv9009-zu11eg": Board(4, _adrv9009_zu11eg),
    "ad9081": Board(4, _ad9081),
}
