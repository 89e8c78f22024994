"""The free quantities of a problem as one vector, and whole populations of such vectors as arrays with weights."""

from functools import cached_property

import numpy as np

from doakit import coupling
from doakit.array import Array
from doakit.errors import InputError
from doakit.pattern import factor
from doakit.synth import line
from doakit.synth.problem import Problem

_DEAF = 0.03  # of the elements' highest gain, which is −30 dB
_ASKEW = np.array([np.e, np.pi, 1.0])  # along this no two elements of a regular layout are level


def _mirror(count: int, symmetric: bool, sign: int = 1) -> np.ndarray:
    """The matrix, (free, count), that spreads the free values over a row that may be mirrored, with a sign."""
    eye = np.eye(count)
    return np.sign(eye + sign * eye[::-1])[: (count + (sign > 0)) // 2] if symmetric else eye


class Layout:
    """A point holds the free amplitudes, then the free phases (relative to the scan's), then the free gaps.

    In a symmetric problem it holds one half of each; the other half has the same amplitudes and gaps, and the
    opposite phases.

    Attributes:
        offsets: Each element's place along a line. In any other array they only put the elements in an order, in
            which those opposite each other come equally far from the ends.
        gain: That of the strongest element towards the beam.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.array = problem, problem.array.centred()
        self.offsets = (
            line.centred_offsets(self.array) if line.is_level_line(self.array) else self.array.positions @ _ASKEW
        )
        count, symmetric, free = len(self.offsets), problem.symmetric, problem.free
        self.rank = np.argsort(np.argsort(self.offsets))  # elements keep their numbers, in whatever order they stand
        ordered, self.gain = np.sort(self.offsets), float(np.abs(factor.steering(self.array, problem.beam)).max())
        if self.gain < _DEAF * np.abs(factor.steering(self.array, line.PROBES)).max():
            raise InputError("The elements receive next to nothing from where the beam is to point. Change scan.")
        if "positions" in free:
            line.check_movable(self.array, "Remove 'positions' from free.")
        elif symmetric and not self.is_mirrored:
            raise InputError("The array's positions are not symmetric about its middle. Remove `symmetric`.")
        self.even = _mirror(count, symmetric)[:, self.rank]
        self.odd = _mirror(count, symmetric, -1)[:, self.rank]
        self.gap_spread = _mirror(count - 1, symmetric)
        floor, top = problem.amplitude_range
        self.fixed = problem.excitations if free == ("positions",) else np.abs(problem.excitations)
        if symmetric and "amplitudes" not in free:
            by_place = self.fixed[np.argsort(self.offsets)]
            if not np.allclose(by_place, by_place[::-1].conj(), rtol=1e-4):
                raise InputError("The weights given are not symmetric about the array's middle. Remove `symmetric`.")
        magnitudes = self.even @ np.abs(self.fixed) / self.even.sum(axis=1)
        blocks = {
            "amplitudes": (floor, top, magnitudes / magnitudes.max() * (floor + top) / 2),
            "phases": (-np.pi, np.pi, np.zeros(len(self.odd))),
            "positions": (problem.smallest_gap, problem.largest_gap, np.diff(ordered)[: len(self.gap_spread)]),
        }
        columns = [np.broadcast_arrays(*blocks[name]) for name in free]
        self.low, self.high, start = np.concatenate(columns, axis=1)
        self.start = np.clip(start, self.low, self.high)
        ends = np.cumsum([0, *(len(column[0]) for column in columns)])
        self.parts = {name: slice(*ends[index : index + 2]) for index, name in enumerate(free)}

    @property
    def is_mirrored(self) -> bool:
        positions = self.array.positions[np.argsort(self.offsets)]
        return bool(np.abs(positions + positions[::-1]).max() <= 1e-4)

    def aperture(self, offsets: np.ndarray) -> float:
        return float(np.ptp(offsets)) if "positions" in self.parts else self.array.aperture

    def steering(self, offsets: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The steering vectors, (..., M), of the array or, if positions are free, of its elements at these offsets."""
        if "positions" not in self.parts:
            return factor.steering(self.array, points)
        flat = points.reshape(-1, 3)
        vectors = line.shared_gain(self.array, flat)[:, None] * line.waves(offsets, flat @ self.axis)
        return vectors.reshape(*points.shape[:-1], len(offsets))

    @cached_property
    def axis(self) -> np.ndarray:
        return line.line_axis(self.array)

    @cached_property
    def _fixed_pointing(self) -> np.ndarray:
        return factor.pointing(self.array, self.problem.beam)

    def pointing(self, offsets: np.ndarray) -> np.ndarray:
        """The phase shifts that steer elements at these offsets, (..., M), to the scan angle."""
        if "positions" not in self.parts:
            return self._fixed_pointing
        return self._fixed_pointing * np.exp(-2j * np.pi * (self.problem.beam @ self.axis) * (offsets - self.offsets))

    def place(self, half_gaps: np.ndarray) -> np.ndarray:
        """Offsets, (..., M), from the free gaps."""
        return line.from_gaps(half_gaps @ self.gap_spread)[..., self.rank]

    def squeeze(self, half_gaps: np.ndarray) -> np.ndarray:
        """Gaps that fit the aperture: where they are too long, each gives up the same share of its slack."""
        if self.problem.aperture is None:
            return half_gaps
        least = self.problem.smallest_gap
        slack, room = half_gaps - least, self.problem.aperture - least * (len(self.offsets) - 1)
        used = (slack @ self.gap_spread).sum(axis=-1, keepdims=True)
        return least + slack * np.minimum(1, room / np.maximum(used, 1e-12))

    def decode(self, points: np.ndarray, *, squeeze: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """For points (P, D): the offsets, (P, M) or if they are fixed (M,), and the weights, (P, M)."""
        offsets, weights = self.offsets, np.broadcast_to(self.fixed, (len(points), len(self.offsets)))
        if "positions" in self.parts:
            gaps = points[:, self.parts["positions"]]
            offsets = self.place(self.squeeze(gaps) if squeeze else gaps)
        if "amplitudes" in self.parts:
            weights = points[:, self.parts["amplitudes"]] @ self.even
        if "phases" in self.parts:
            weights = weights * np.exp(1j * (points[:, self.parts["phases"]] @ self.odd))
        return offsets, weights * self.pointing(offsets)

    def encode(self, weights: np.ndarray) -> np.ndarray:
        """With fixed positions, the points nearest to these weights, (P, M)."""
        relative, points = weights / self._fixed_pointing, np.empty((len(weights), len(self.low)))
        if part := self.parts.get("amplitudes"):
            sizes = np.abs(relative) / np.abs(relative).max(axis=1, keepdims=True) * self.problem.amplitude_range[1]
            points[:, part] = sizes @ np.linalg.pinv(self.even)
        if part := self.parts.get("phases"):
            points[:, part] = np.angle(relative)[:, self.odd.argmax(axis=1)]
        return points

    def chain(self, point: np.ndarray, weights: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """With fixed positions, the gradient over a point of Re(pull @ weights)."""
        gradient = np.empty(len(point))
        if part := self.parts.get("phases"):
            gradient[part] = -self.odd @ (pull * weights).imag
        if "amplitudes" in self.parts:
            turns = self._fixed_pointing * (np.exp(1j * (point[part] @ self.odd)) if part else 1)
            gradient[self.parts["amplitudes"]] = self.even @ (pull * turns).real
        return gradient

    def build(self, offsets: np.ndarray, weights: np.ndarray) -> tuple[Array, np.ndarray]:
        """The array, and the weights scaled so that free amplitudes reach the top of their range."""
        if "amplitudes" in self.parts:
            weights = weights * self.problem.amplitude_range[1] / np.abs(weights).max()
        return line.along(self.array, offsets) if "positions" in self.parts else self.array, weights

    def design(self, point: np.ndarray) -> tuple[Array, np.ndarray]:
        offsets, weights = self.decode(point[None])
        return self.build(offsets.ravel(), weights[0])

    @property
    def reflection_limit(self) -> float | None:
        return self.problem.coupling.reflection if self.problem.coupling else None

    @cached_property
    def _fixed_impedance(self) -> np.ndarray:
        assert self.problem.coupling is not None
        return coupling.impedance_matrix(self.problem.array, self.problem.coupling.model)

    def impedance(self, offsets: np.ndarray) -> np.ndarray:
        if "positions" in self.parts:
            return coupling.dipole_impedance(np.abs(offsets[..., None] - offsets[..., None, :]))
        return self._fixed_impedance

    def reflections(self, offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each element's reflection, (P, M), by the measure that the problem limits."""
        assert self.problem.coupling is not None
        impedance = self.impedance(offsets)
        voltages = weights @ impedance.T if impedance.ndim == 2 else np.einsum("pmn,pn->pm", impedance, weights)
        measure = coupling.reflection if self.problem.coupling.measure == "true" else coupling.magnitude_reflection
        return measure(voltages, weights)

    def mismatch(self, weights: np.ndarray) -> np.ndarray:
        """With fixed positions, the dB by which the worst reflection of each set of weights, (P, M), is too high."""
        if self.reflection_limit is None:
            return np.zeros(len(weights))
        return np.maximum(
            factor.decibels(self.reflections(self.offsets, weights).max(axis=1) / self.reflection_limit), 0
        )
