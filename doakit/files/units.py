"""Frequencies and lengths as people write them."""

import math
import re
from decimal import Decimal
from numbers import Real

from doakit.errors import InputError

_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12}  # no radio is tuned in millihertz
_QUANTITY = re.compile(r"\s*([+-]?(?:\d[\d_]*[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,2})?)\s*(.*?)\s*")
_HERTZ = re.compile(r"([kmgt]?)(?:hz|s/s|sps)?")

# Metres per unit. None stands for the wavelength, which needs no frequency.
LENGTHS: dict[str, float | None] = {
    **dict.fromkeys(("wavelengths", "wavelength", "lambda", "lambdas", "λ", "wl")),
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("cm", "centimetre", "centimetres", "centimeter", "centimeters"), 0.01),
    **dict.fromkeys(("mm", "millimetre", "millimetres", "millimeter", "millimeters"), 0.001),
    **dict.fromkeys(("in", "inch", "inches"), 0.0254),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("um", "μm"), 1e-6),
    "km": 1000.0,
}


def parse_frequency(text: str | float) -> float:
    """Hz from a number or from text such as "433.92 MHz", "2.4e9" or "2.4 MS/s". An offset may be negative."""
    if isinstance(text, Real) and not isinstance(text, bool) and math.isfinite(text):
        return float(text)
    number, unit = _split(str(text))
    prefix = _HERTZ.fullmatch(unit)
    if number is None or prefix is None:
        raise InputError(f"{text!r} is not a frequency. Write it as 433.92MHz, 2.4 GHz or, in Hz, 915e6.")
    return float(number.scaleb(_PREFIXES[prefix[1]]))


def parse_length(text: str) -> tuple[float, float | None]:
    """The number in text such as "79.35mm" or "0.5", and its unit in metres: None for wavelengths."""
    number, unit = _split(text)
    if number is None or (unit and unit not in LENGTHS):
        raise InputError(f"{text!r} is not a length. Write wavelengths as 0.5, or add a unit: mm, cm, m, in or ft.")
    return float(number), LENGTHS.get(unit)


def format_frequency(hertz: float) -> str:
    for scale, unit in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if abs(hertz) >= scale:
            return f"{hertz / scale:.10g} {unit}"
    return f"{hertz:.10g} Hz"


def _split(text: str) -> tuple[Decimal | None, str]:
    """The leading number, exact so that 433.92 MHz is a whole number of Hz, and what follows it."""
    match = _QUANTITY.fullmatch(text.lower().replace("−", "-"))
    if match is None:
        return None, ""
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", match[1]):
        raise InputError(f"The comma in {text!r} may mark decimals or thousands. Use a point, or leave it out.")
    return Decimal(match[1].replace(",", ".").replace("_", "")), match[2]
