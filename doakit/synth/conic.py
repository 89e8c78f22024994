"""Solving a second-order cone programme: by Clarabel, or where it is large and dense by dense algebra."""

from typing import NamedTuple

import numpy as np

_STEPS = 60
_SHORT_OF_EDGE = 0.99
_GAP = 1e-4  # of the optimum, which is 0.001 dB
_RESIDUAL = 1e-7


class Cones(NamedTuple):
    """K constraints of D rows each, (K, D, variables) and (K, D).

    With s = rows @ x + constants, each demands s₀ ≥ |(s₁, s₂, …)|, which for one row is s₀ ≥ 0.
    """

    rows: np.ndarray
    constants: np.ndarray


class Constraints(NamedTuple):
    """Cones, and the equations equal @ x = values."""

    equal: np.ndarray
    values: np.ndarray
    cones: list[Cones]

    def stacked(self) -> tuple[np.ndarray, np.ndarray]:
        """All rows and constants, the equations first."""
        rows = np.vstack([self.equal, *(each.rows.reshape(-1, self.equal.shape[1]) for each in self.cones)])
        return rows, np.concatenate([-self.values, *(each.constants.ravel() for each in self.cones)])


class Outcome(NamedTuple):
    """The variables and duals if an optimum was found; else whether the solver proved that there is none."""

    variables: np.ndarray | None = None
    duals: np.ndarray | None = None
    infeasible: bool = False


def solve_sparse(constraints: Constraints) -> Outcome:
    """Minimise the last variable. The duals go with the rows of `stacked`."""
    import clarabel
    from scipy import sparse

    rows, constants = constraints.stacked()
    cones = [clarabel.ZeroConeT(len(constraints.values))]
    for count, size in (each.constants.shape for each in constraints.cones):
        cones += [clarabel.SecondOrderConeT(size)] * count if size > 1 else [clarabel.NonnegativeConeT(count)]
    size, settings, status = rows.shape[1], clarabel.DefaultSettings(), clarabel.SolverStatus
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    data = sparse.csc_matrix((size, size)), np.eye(size)[-1], sparse.csc_matrix(-rows * (np.abs(rows) > 1e-12))
    # The weights of an optimal pattern are seldom unique, and Clarabel's default of 1e-8 stalls on that.
    for regularisation in (1e-7, 1e-6, 1e-5):
        settings.static_regularization_constant = regularisation
        result = clarabel.DefaultSolver(*data, constants, cones, settings).solve()
        if result.status in (status.Solved, status.AlmostSolved):
            return Outcome(np.array(result.x), np.array(result.z))
        if result.status in (status.PrimalInfeasible, status.AlmostPrimalInfeasible):
            return Outcome(infeasible=True)
    return Outcome()


def solve_dense(constraints: Constraints) -> Outcome:
    """Minimise the last variable, by Mehrotra's predictor and corrector with Nesterov–Todd scaling.

    This follows Vandenberghe (2010), "The CVXOPT linear and quadratic cone program solvers". Every element enters
    every row of a pattern, so one matrix product forms the normal equations; a sparse solver takes far longer.
    """
    from scipy.linalg import cho_factor, cho_solve, null_space

    origin, free = np.linalg.lstsq(constraints.equal, constraints.values)[0], null_space(constraints.equal, 1e-10)
    if np.abs(constraints.equal @ origin - constraints.values).max() > 1e-6:
        return Outcome(infeasible=True)
    cost, x = free[-1], np.zeros(free.shape[1])
    blocks = [_Block(each, origin, free) for each in constraints.cones if each.constants.size]
    degree, best = sum(len(block.slack) for block in blocks), None
    for _ in range(_STEPS):
        pull = np.sum([block.flat.T @ block.dual.ravel() for block in blocks], axis=0)
        gap, level = sum(np.vdot(block.slack, block.dual) for block in blocks), origin[-1] + cost @ x
        misfit = max(block.update_residual(x) for block in blocks)
        if misfit < _RESIDUAL and gap < 100 * _GAP * level + 1e-9:
            best = origin + free @ x
            if gap < _GAP * level + 1e-10:
                break
        if np.linalg.norm(pull) < -1e-5 * sum(np.vdot(block.constants, block.dual) for block in blocks):
            return Outcome(infeasible=True)  # the duals are Farkas's certificate
        normal = np.sum([block.rescale() for block in blocks], axis=0)
        if not np.isfinite(normal).all():
            break
        normal[np.diag_indices_from(normal)] *= 1 + 1e-12
        try:
            factors = cho_factor(normal, check_finite=False)
        except np.linalg.LinAlgError:
            break
        centre = None
        for _ in ("predictor", "corrector"):
            step = cho_solve(factors, pull - cost + np.sum([block.aim(centre) for block in blocks], axis=0))
            reach = min(block.follow(step) for block in blocks)
            centre = (1 - min(reach, 1.0)) ** 3 * gap / degree
        length = min(1.0, _SHORT_OF_EDGE * reach)
        x += length * step
        for block in blocks:
            block.advance(length)
    return Outcome(best)


class _Block:
    """Cones of one size, with their slacks s and duals z. The scaling W gives W z = W⁻¹ s = λ."""

    def __init__(self, cones: Cones, origin: np.ndarray, free: np.ndarray) -> None:
        self.constants, self.flat = cones.constants + cones.rows @ origin, cones.rows.reshape(-1, len(origin)) @ free
        self.identity = np.eye(self.constants.shape[1])[0]
        self.signs = 2 * self.identity - 1
        self.dual = np.tile(self.identity, (len(self.constants), 1)) / len(self.constants)
        outside = np.linalg.norm(self.constants[:, 1:], axis=1) - self.constants[:, 0]
        self.slack = self.constants + np.maximum(outside + 1, 0)[:, None] * self.identity

    def update_residual(self, x: np.ndarray) -> float:
        self.residual = (self.flat @ x).reshape(self.slack.shape) + self.constants - self.slack
        return float(np.abs(self.residual).max())

    def _length(self, vectors: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(vectors**2 @ self.signs, 1e-300))[:, None]

    def rescale(self) -> np.ndarray:
        """Find W⁻¹ = (2 J v vᵀ J − J) / β, and return this block's share of the normal matrix."""
        s_length, z_length = self._length(self.slack), self._length(self.dual)
        s, z = self.slack / s_length, self.dual / z_length
        w = (s + self.signs * z) / np.sqrt(2 + 2 * np.vecdot(s, z))[:, None]
        v = self.signs * (w + self.identity) / np.sqrt(2 + 2 * w[:, :1])
        self.inverse = (2 * v[:, :, None] * v[:, None] - np.diag(self.signs)) * np.sqrt(z_length / s_length)[:, None]
        self.point = np.matmul(self.inverse, self.slack[..., None])[..., 0]
        self.scaled = (self.inverse @ self.flat.reshape(*self.slack.shape, -1)).reshape(self.flat.shape)
        self.scaled_residual = np.matmul(self.inverse, self.residual[..., None])[..., 0]
        return self.scaled.T @ self.scaled

    def aim(self, centre: float | None) -> np.ndarray:
        """Set the sum of the scaled steps of s and z, and return this block's share of the right-hand side."""
        self.total = -self.point
        if centre is not None:
            s, z, point = self.slack_step, self.dual_step, self.point
            wanted = -(s[:, :1] * z + z[:, :1] * s)
            wanted[:, 0] = centre - np.vecdot(s, z)
            first = np.vecdot(self.signs * point, wanted)[:, None] / self._length(point) ** 2
            self.total = self.total + np.hstack([first, (wanted[:, 1:] - first * point[:, 1:]) / point[:, :1]])
        return self.scaled.T @ (self.total - self.scaled_residual).ravel()

    def follow(self, step: np.ndarray) -> float:
        """Take the steps of s and z from that of x, and return how far they can go within the cones."""
        self.step = step
        self.slack_step = (self.scaled @ step).reshape(self.slack.shape) + self.scaled_residual
        self.dual_step = self.total - self.slack_step
        length = self._length(self.point)
        point, steps = self.point / length, np.stack([self.slack_step, self.dual_step]) / length
        first = np.vecdot(self.signs * point, steps)[..., None]
        rest = steps[..., 1:] - (first + steps[..., :1]) / (point[:, :1] + 1) * point[:, 1:]
        return 1 / max(float((np.linalg.norm(rest, axis=-1) - first[..., 0]).max()), 1e-9)

    def advance(self, length: float) -> None:
        self.slack = self.slack + length * ((self.flat @ self.step).reshape(self.slack.shape) + self.residual)
        self.dual = self.dual + length * np.matmul(self.inverse, self.dual_step[..., None])[..., 0]
