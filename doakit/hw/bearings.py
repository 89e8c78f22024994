"""An open source, put on the route to its bearings or to its calibration."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doakit.array import Array
from doakit.bearings.reading import Reading
from doakit.bearings.route import Route
from doakit.errors import InputError
from doakit.hw.rig import Rig
from doakit.hw.source import Source, open_source
from doakit.signals.band import Band
from doakit.signals.calibrating import measure_calibration
from doakit.signals.calibration import Calibration
from doakit.signals.framing import by_tuning, in_parts

_MOST_VALUES = 2**22  # of all channels in a frame that is held whole: 32 MiB


def find_bearings(source: Source, *, pooled: bool = False, **options: Any) -> Iterator[Reading]:
    """A reading for each frame. `options` are those of `Estimator`, such as `method`, `sources` and `search`.

    With `pooled`, a recording is read in flat memory: frames of any length, or without a length one for each tuning.
    `Reading.frame` then holds only the first samples.
    """
    rig, recording = _checked(source).rig, source.recording
    route = route_for(source, with_noise_read(rig, options))
    if recording is not None and recording.covariance is not None and rig.frame is None:
        return iter([route.of_covariance(source.covariance(), rig.snapshots)])
    if pooled and recording is not None and (rig.frame is None or rig.frame * recording.channels > _MOST_VALUES):
        return route.pooled(by_tuning(source.blocks()) if rig.frame is None else in_parts(source.blocks(), rig.frame))
    return route.readings(source)


def route_for(source: Source, options: dict[str, Any]) -> Route:
    route = Route(source.rig.chosen, source.rig.squelch, source.rig.signals, **options)
    if not source.waits:
        _warm_up(source, route, options.get("method", "auto"))
    return route


def with_noise_read(rig: Rig, options: dict[str, Any]) -> dict[str, Any]:
    """A `noise` that names a recording becomes its observation, made with the rig's wiring and band."""
    if not isinstance(path := options.get("noise"), str | Path):
        return options
    of_the_radio: dict[str, Any] = {
        "radio": None,
        "gain": None,
        "attributes": {},
        "files": [],
        "frame": None,
        "squelch": None,
    }
    if rig.signals or len(rig.chosen) > 1:  # one noise serves all signals
        of_the_radio |= {"signals": False, "bands": [], "offset": 0.0, "bandwidth": None}
    with open_source(rig.model_copy(update=of_the_radio | {"realtime": False}), address=str(path)) as source:
        if source.recording is None:
            raise InputError(f"--noise wants a recording, and {path} is none. Make one with `doakit record`.")
        readings = list(find_bearings(source, pooled=True, method="bartlett", sources=1))
    if len(readings) != 1 or readings[0].observation is None:
        raise InputError(f"{path} must hold usable noise at one tuning. Record it again.")
    return options | {"noise": readings[0].observation}


def _warm_up(source: Source, route: Route, method: str) -> None:
    """Load the compiled kernels before capture begins, or the first frames would pile up and be lost."""
    import scipy.optimize  # noqa: F401  The tracker loads it when two sources first compete.

    from doakit.sim import Scenario, Simulator, simulate

    rig, geometry = source.rig, source.rig.geometry
    if geometry and (geometry.metres is None or rig.carrier) and len(rig.channels or geometry) == len(geometry):
        estimator = route.estimator(geometry.at(rig.carrier))
    else:  # the source will tell
        estimator = Route((), None, method=method).estimator(Array.linear(4))
    # The number of sources decides which kernels run, and so does a poor fit.
    for azimuths, error in (((), 0), ((10,), 0), ((-25, 20), 0), ((-25, 20), 40)):
        scene = Scenario(array=estimator.array).replace(
            errors={"phase": error}, sources=[{"azimuth": azimuth} for azimuth in azimuths]
        )
        samples = Simulator(scene).frame(1024).samples
        estimator(samples).to_dict()
        estimator(np.ascontiguousarray(samples), spectrum=True)
    if rig.signals or rig.chosen:
        burst = {"azimuth": 10, "offset": 1e5, "bandwidth": 1e5, "on": 4e-3}
        frame = simulate(Array.linear(4), [burst, 40], frequency=1e9, dc=0, samples=8192)
        next(Route([Band(1e5, 1e5)] * (not rig.signals), None, rig.signals).readings([frame])).to_dict()


def calibrate(
    source: Source, *, azimuth: ArrayLike | None = None, elevation: ArrayLike = 0.0, samples: int = 262_144
) -> Calibration:
    """Measure each channel's gain, phase and delay against the first.

    Args:
        source: From `open_source`, without a calibration.
        azimuth: The directions in degrees of all sources on the air, which must be independent.
            None if one feed is split to all channels.
        elevation: Their elevations: one for all, or one each.
        samples: How many to use, per channel.
    """
    if _checked(source).rig.calibration is not None:
        raise InputError('The source already applies a calibration. Open it with calibration="none".')
    if source.provenance.calibrated:
        raise InputError(f"{source.rig.address} holds calibrated samples. Record with --calibration none to calibrate.")
    return measure_calibration(source, source.provenance, lambda: source.settings, azimuth, elevation, samples)


def _checked(source: object) -> Source:
    if not isinstance(source, Source):
        raise InputError(
            f"Give an open source, as in `with open_source(address_or_file) as source`; got {type(source).__name__}."
        )
    return source
