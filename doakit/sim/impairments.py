"""What a real receiver does to ideal samples."""

import numpy as np

from doakit.errors import InputError
from doakit.sim.scenario import Errors


def draw_errors(errors: Errors, elements: int, trials: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's complex gain, (trials, M), and each element's displacement in wavelengths, (trials, M, 3)."""
    gain, phase = (per_channel(errors, name, (trials, elements), rng) for name in ("gain", "phase"))
    displacement = per_channel(errors, "position", (trials, elements), rng, 3)
    return 10 ** (gain / 20) * np.exp(1j * np.radians(phase)), displacement


def per_channel(errors: Errors, name: str, shape: tuple[int, ...], rng: np.random.Generator, *axes: int) -> np.ndarray:
    """One kind of error, as listed or drawn at random. The last of `shape` counts the elements."""
    # Drawn even when unused, so that one kind of error stays the same when another is switched on.
    setting, normal = getattr(errors, name), rng.standard_normal((*shape, *axes))
    if isinstance(setting, float):
        return setting * normal
    if len(setting) != shape[-1]:
        raise InputError(
            f"errors.{name} lists {len(setting)} values, but the array has {shape[-1]} elements. "
            "List one for each element, or give one number, a standard deviation, which suits any array."
        )
    return np.broadcast_to(setting, normal.shape)


def digitise(samples: np.ndarray, bits: int, full_scale: float) -> None:
    """Round I and Q of contiguous complex64 samples, in place, to a signed converter's steps, and clip at its rails."""
    parts, top = samples.view(np.float32), 2 ** (bits - 1)
    # With one or two bits, a level at zero would leave the converter lopsided, so the levels lie between the steps.
    middle = 0.5 if bits <= 2 else 0.0
    parts *= top / full_scale
    parts -= middle
    np.clip(np.rint(parts, out=parts), -top, top - 1, out=parts)
    parts += middle
    parts *= full_scale / top
