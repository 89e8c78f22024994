"""Maximum likelihood on any geometry, and `auto`, which counts the sources and chooses the model as well."""

from functools import partial

import numpy as np

from doakit.array import MAX_ELEMENTS
from doakit.doa.assessment import TOLERATED_MISFIT
from doakit.doa.counting import search_waves
from doakit.doa.fitting import Fit, SignalSubspace, allow_for_slopes, best_fit, faint_field, first_fit, fit_robustly
from doakit.doa.methods.base import Found, Method
from doakit.doa.methods.coarray import coarray_length, coarray_music, fewest_uncorrelated
from doakit.doa.methods.mv_svd import in_phase_instead
from doakit.doa.noise import with_equal_noise
from doakit.doa.search import Search
from doakit.doa.subspace import Eigensystem, rank_of, too_few
from doakit.notices import Notice

_PROFILE = "Quality of the fit as one source moves"


def ml(search: Search, data: Eigensystem, sources: int) -> Found:
    """Deterministic maximum likelihood: the least tr(P⊥ R), with P⊥ the projection off the steering vectors.

    I. Ziskind and M. Wax, "Maximum likelihood localization of multiple sources by alternating projection",
    IEEE Trans. ASSP 36(10), 1988.
    """
    few = too_few(search.size, data.snapshots)
    signal = SignalSubspace.without_noise(data) if few else SignalSubspace.of(search, data)
    weights = data.snapshots * (data.values[0] - data.values[0, -1]) / signal.noise + 1e-12
    count = min(data.snapshots, search.size - 1)
    return _found(search, best_fit(search, data, data.vectors[0, :count], weights[:count], sources), data)


def auto(search: Search, data: Eigensystem, sources: int | None) -> Found:
    """Maximum likelihood for Gaussian sources in its large-sample form, unless a narrower model is needed and fits.

    That form is weighted subspace fitting, whose equation and paper `fit_robustly` gives.
    """
    if sources is not None and sources >= search.size:
        return coarray_music(search, data, sources)
    if (fit := first_fit(search, data, sources)) is not None:
        return _found(search, fit, data)
    if sources is None:
        fit, data = search_waves(search, data)
    else:
        fit, data = _given_waves(search, data, sources)
    if too_few(search.size, data.snapshots):
        return _found(search, allow_for_slopes(search, fit) if search.is_line else fit, data)
    if fit.residuals.max() < TOLERATED_MISFIT and 2 * len(fit.directions) <= search.size:
        return _found(search, fit, data)
    narrower = _as_in_phase(search, data, fit, sources) if rank_of(data.values, data.snapshots) == 1 else None
    return narrower or (_as_independent(search, data, fit) if sources is None else None) or _found(search, fit, data)


def _given_waves(search: Search, data: Eigensystem, sources: int) -> tuple[Fit, Eigensystem]:
    rank = rank_of(data.values, data.snapshots)
    if too_few(search.size, data.snapshots) and rank < sources:
        return fit_robustly(search, data, SignalSubspace.without_noise(data), sources), data
    if rank > sources:
        data = with_equal_noise(data, sources + 1, sources)[0]
    signal = SignalSubspace.of(search, data, sources)
    faint = faint_field(search, data, signal) if signal.rank == sources else None
    return faint or fit_robustly(search, data, signal, sources), data


def _as_in_phase(search: Search, data: Eigensystem, fit: Fit, sources: int | None) -> Found | None:
    """Where paths of any phase are too many to be unique, the 2K + 1 unknowns of in-phase paths may not be."""
    if not search.is_uniform or (2 * len(fit.directions) <= search.size and (fit.clean or sources)):
        return None
    found = in_phase_instead(search, data, fit, sources)
    note = "The paths are too many to resolve with free phases. They fit as in phase at element 0 (MV-SVD)."
    return (
        found._replace(warnings=(Notice("in-phase", note),))
        if found and 2 * found.directions.shape[1] > search.size
        else None
    )


def _as_independent(search: Search, data: Eigensystem, fit: Fit) -> Found | None:
    """Where the signals fill a sparse array's eigenvalues, its coarray may tell apart more than it has elements."""
    size = search.size
    explained = len(fit.directions) < size - 1 and fit.residuals.max() < TOLERATED_MISFIT
    if explained or len(fit.vectors) < 2 or coarray_length(search) <= size:
        return None
    count, fits = fewest_uncorrelated(search, data, range(size - 1, coarray_length(search)))
    found = coarray_music(search, data, count) if fits else None
    return (
        found if found and found.model.is_sure(found.model.assess(search, data, found.directions)[1], count) else None
    )


def _found(search: Search, fit: Fit, data: Eigensystem) -> Found:
    warnings = fit.warnings
    if fit.rival is not None:
        angles = ", ".join(f"{azimuth:.1f}°" for azimuth in np.sort(search.azimuth(fit.rival[:, 0])))
        warnings += (Notice("ambiguous", f"Sources at {angles} would explain the data nearly as well."),)
    return Found(fit.directions[None], partial(_profile, search, fit), warnings, data=data, label=_PROFILE)


def _profile(search: Search, fit: Fit) -> np.ndarray:
    """One over the least cost with one of the sources moved to each direction, the others staying."""
    steering, waves = search.drawn_steering, search.steering(fit.directions)
    data = fit.vectors * np.sqrt(fit.weights)[:, None]
    costs = []
    for moved in range(max(len(waves), 1)):
        others = np.linalg.qr(waves[np.arange(len(waves)) != moved].T)[0]
        left = data - data @ others.conj() @ others.T
        new = search.size - np.sum(np.abs(steering @ others.conj()) ** 2, axis=1)
        explained = np.sum(np.abs(steering @ left.conj().T) ** 2, axis=1) / np.maximum(new, 1e-9)
        costs.append(np.sum(np.abs(left) ** 2) - explained)
    return 1 / np.maximum(np.min(costs, axis=0), 1e-12 * fit.weights.sum())


def _most(search: Search, size: int) -> int:
    return max(size, coarray_length(search)) - 1


ML = Method(ml, vectors=MAX_ELEMENTS, needs_rank=False, smooths=False, stacks=False)
AUTO = Method(auto, _most, None, needs_rank=False, smooths=False, stacks=False)
