"""Changes to the covariance before a method sees it: decoupling, phase modes, smoothing and averaging."""

from collections.abc import Callable
from functools import partial

import numpy as np

from doakit.array import Array
from doakit.doa.space import Space
from doakit.doa.subspace import decompose, thresholds, too_few
from doakit.errors import InputError
from doakit.kernels.weights import weigh

Step = Callable[[np.ndarray], np.ndarray]

_SINGULAR = 1e6  # condition number past which an inverse would show little but the noise


def smooth(covariance: np.ndarray, length: int) -> np.ndarray:
    """The mean over all subarrays of `length` neighbours, which decorrelates coherent sources.

    T.-J. Shan, M. Wax and T. Kailath, "On spatial smoothing for direction-of-arrival estimation of coherent signals",
    IEEE Trans. ASSP 33(4), 1985.
    """
    starts = range(covariance.shape[-1] - length + 1)
    return sum((covariance[:, n : n + length, n : n + length] for n in starts), np.zeros(())) / len(starts)


def average_backward(covariance: np.ndarray, opposite: np.ndarray | slice = slice(None, None, -1)) -> np.ndarray:
    """(R + J R̄ J) / 2, where J exchanges each element with the one opposite it."""
    return np.ascontiguousarray(covariance + covariance[:, opposite][:, :, opposite].conj()) / 2


def plan(space: Space, line_for: str | None, smoothing: int | None, backward: bool) -> tuple[list[Step], int | None]:
    """The steps that the options call for, and the length of the virtual line that they end in, if they do.

    `line_for` names a method that needs an equally spaced line. A circle becomes one through its phase modes.
    """
    opposite = _opposites(space) if backward else None
    needs_line = line_for or ("smoothing" if smoothing is not None else None)
    if needs_line is None and not (backward and opposite is None):
        return ([] if opposite is None else [partial(average_backward, opposite=opposite)]), None

    steps: list[Step] = []
    length = space.size
    if not space.is_uniform:
        modes = _phase_modes(space, needs_line or "forward-backward averaging")
        steps, length = [partial(_transform_signals, matrix=modes)], len(modes)
    if smoothing is not None:
        if not isinstance(smoothing, int | np.integer) or not 2 <= smoothing <= length:
            raise InputError(f"smoothing is the length of the subarrays, from 2 to {length} here; got {smoothing!r}.")
        length = int(smoothing)
        steps.append(partial(smooth, length=length))
    return [*steps, *[average_backward] * backward], length


def _opposites(space: Space) -> np.ndarray | None:
    distances = np.linalg.norm(space.positions[:, None] + space.positions, axis=2)
    return distances.argmin(axis=1) if distances.min(axis=1).max() < 1e-3 else None


def _phase_modes(space: Space, purpose: str) -> np.ndarray:
    """The matrix that turns a circle's steering vector into exp(j m azimuth), for m from −h to h."""
    points = space.positions[:, 0] + 1j * space.positions[:, -1]
    angles, radius = np.angle(points), np.abs(points)
    even = np.ptp(np.diff(np.sort(angles), append=angles.min() + 2 * np.pi)) < 2e-3 and np.ptp(radius) < 1e-3
    if space.positions.shape[1] != 2 or not even:
        raise InputError(
            f"{purpose} needs elements equally spaced on a line in channel order, or on a circle, and gives azimuth "
            "only. Use the method auto, which takes any array and coherent sources."
        )
    highest = min((space.size - 1) // 2, int(np.ceil(2 * np.pi * radius.mean())))
    orders = np.arange(-highest, highest + 1)
    beams = np.exp(1j * np.outer(orders, angles)) / space.size
    turns = np.arange(256) / 256
    responses = (beams @ space.steering(turns[:, None]).T) * np.exp(-2j * np.pi * np.outer(orders, turns))
    gains = responses.mean(axis=1)
    # Modes beyond half the element count fold onto the outer ones, so those are dropped while they are mostly that.
    folded = responses.std(axis=1) > 0.5 * np.abs(gains)
    highest = min(highest, np.abs(orders[folded | (np.abs(gains) < 0.01)]).min(initial=highest + 1) - 1)
    if highest < 1:
        raise InputError(
            f"{purpose} works on a circle through its phase modes, and {space.size} elements at a radius of "
            f"{radius.mean():.3g} wavelengths give too few clean ones. Use the method auto."
        )
    return (beams / gains[:, None])[np.abs(orders) <= highest]


def _transform_signals(covariance: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    # The noise comes off first, since the matrix would colour it.
    values = decompose(covariance, 1)[0]
    return matrix @ (covariance - values[:, -1, None, None] * np.eye(len(values[0]))) @ matrix.conj().T


def check_invertible(matrix: np.ndarray | None) -> None:
    if matrix is not None and np.linalg.cond(matrix) > _SINGULAR:
        raise InputError("The coupling matrix is singular, so it cannot be undone. Check that no port is dead.")


def made_ideal(array: Array, purpose: str) -> tuple[Array, np.ndarray]:
    """For a method that rests on the structure of plane waves: the ideal array, and the matrix that leads to it."""
    matrix = array.response.matrix
    if array.response.gains is not None or matrix is None or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{purpose} needs ideal elements, and this array has element patterns or a measured response. "
            "Use auto, ml, music or capon, which take any response."
        )
    check_invertible(matrix)
    return Array(array.positions, array.frequency), np.linalg.inv(matrix)


def decouple(covariance: np.ndarray, inverse: np.ndarray, snapshots: int, sources: int | None) -> np.ndarray:
    """Undo the coupling of the signals alone: the receivers add their noise after it, and that must stay white."""
    size = len(inverse)
    if too_few(size, snapshots) or (sources or 0) >= size:
        return inverse @ covariance @ inverse.conj().T
    values, vectors = decompose(covariance, size)
    decoupled = np.empty_like(covariance)
    for frame, columns in enumerate(inverse @ vectors.swapaxes(1, 2)):
        rank, noise = weigh(values, frame, thresholds(size, snapshots), float(snapshots), 0.0, size, np.empty(0))
        signals = np.maximum(values[frame] - noise, 0) * (np.arange(size) < max(rank, sources or 0))
        gain = np.sum(np.abs(inverse) ** 2) / size
        decoupled[frame] = (columns * signals) @ columns.conj().T + gain * noise * np.eye(size)
    return decoupled
