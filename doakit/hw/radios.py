"""What pyadi-iio calls the controls of each coherent receiver."""

from typing import Annotated

from pydantic import Field

from doakit.files.settings import Settings
from doakit.signals.calibration import Value


class Radio(Settings):
    """A pyadi-iio class and the names of its attributes. A rig file's [radio] table has the same keys.

    Attributes:
        driver: The class in the `adi` package.
        frequency: Every attribute that has to be set to the centre frequency.
        sample_rate: The attribute that gives the rate. It may be read-only.
        gain_mode, gain: One attribute per channel, or none for a radio without gain control.
        bits: Width of a sample, which sets full scale.
        fixed: Attributes that must have a certain value for the rest to hold.
        one_oscillator: Whether all channels share a local oscillator, so that their phases survive a retune.
        device: An IIO device by which the board is recognised.
    """

    driver: str
    frequency: Annotated[list[str], Field(min_length=1)]
    sample_rate: str
    gain_mode: list[str] = Field(default_factory=list)
    gain: list[str] = Field(default_factory=list)
    bits: Annotated[int, Field(ge=2, le=32)] = 16
    fixed: dict[str, Value] = Field(default_factory=dict)
    one_oscillator: bool = False
    device: str | None = None


_AD9361 = Radio(
    driver="ad9361",
    frequency=["rx_lo"],
    sample_rate="sample_rate",
    gain_mode=[f"gain_control_mode_chan{channel}" for channel in (0, 1)],
    gain=[f"rx_hardwaregain_chan{channel}" for channel in (0, 1)],
    bits=12,
    one_oscillator=True,
    device="cf-ad9361-lpc",
)

RADIOS = {
    "ad9361": _AD9361,
    "pluto": _AD9361,  # adi.Pluto has one channel only
    "fmcomms5": Radio(
        driver="FMComms5",
        frequency=["rx_lo", "rx_lo_chip_b"],
        sample_rate="sample_rate",
        gain_mode=[f"gain_control_mode{chip}_chan{channel}" for chip in ("", "_chip_b") for channel in (0, 1)],
        gain=[f"rx_hardwaregain{chip}_chan{channel}" for chip in ("", "_chip_b") for channel in (0, 1)],
        bits=12,
        device="cf-ad9361-A",
    ),
    "adrv9009-zu11eg": Radio(
        driver="adrv9009_zu11eg",
        frequency=["trx_lo", "trx_lo_chip_b"],
        sample_rate="rx_sample_rate",
        gain_mode=[f"gain_control_mode_chan{channel}{chip}" for chip in ("", "_chip_b") for channel in (0, 1)],
        gain=[f"rx_hardwaregain_chan{channel}{chip}" for chip in ("", "_chip_b") for channel in (0, 1)],
        device="adrv9009-phy-b",
    ),
    "ad9081": Radio(
        driver="ad9081",
        frequency=["rx_main_nco_frequencies"],
        sample_rate="rx_sample_rate",
        fixed={"rx_channel_nco_frequencies": 0},  # the two oscillators of a channel add
        device="axi-ad9081-rx-hpc",
    ),
}
