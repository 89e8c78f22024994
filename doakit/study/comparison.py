"""What a comparison of a full array with reduced ones finds."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doakit.array import Array
from doakit.doa import Estimator
from doakit.shown import Shown
from doakit.study.intervals import Interval, as_plain
from doakit.study.scoring import Accuracy
from doakit.study.views import View, steerable_range


@dataclass(frozen=True, eq=False)
class Entry:
    """One array's figures.

    Attributes:
        weights: Its excitations, if it has any.
        search: The azimuths that were searched.
        time: Seconds from one frame's snapshots to its angles.
        stages: Median seconds in each stage of that.
        saving: Share of the full array's time that it saves; negative if slower. None for the full array.
        accuracy: None where the array is itself the reference, for want of a known truth.
        bound: The deterministic Cramér–Rao bound in degrees; NaN for recorded data.
        data_rate: Bytes a second as complex float32; NaN if the sample rate is unknown.
        estimator, example: The estimator that was timed and the first frame's samples, for plotting a spectrum.
        view: Its field of view in `.azimuth` and `.elevation`, and its `.usable` field.
        elevation_rmse, elevation_bound: As those of azimuth, where elevations were scored; else None and NaN.
        batch_time, batch_saving: As `time` and `saving`, for frames that go through `Estimator.batch`.
    """

    label: str
    array: Array
    weights: np.ndarray | None
    search: tuple[float, float]
    time: Interval
    stages: dict[str, float]
    saving: Interval | None
    accuracy: Accuracy | None
    bound: float
    data_rate: float
    estimator: Estimator
    example: np.ndarray
    view: View
    elevation_rmse: Interval | None
    elevation_bound: float
    batch_time: Interval
    batch_saving: Interval | None

    @property
    def highest_rate(self) -> float:
        """Samples a second and channel that the estimator keeps up with, one frame a call."""
        return self.example.shape[1] / self.time.value

    @property
    def batch_highest_rate(self) -> float:
        return self.example.shape[1] / self.batch_time.value

    @cached_property
    def scan_range(self) -> float | None:
        """Degrees off the normal to which its beam can be steered before the sidelobes rise by 0.5 dB."""
        on_horizon = self.array.broadside is None and self.estimator.elevation is None
        return None if on_horizon else steerable_range(self.array, self.weights)

    @property
    def verdict(self) -> str:
        """Against the full array, which is the "reference": "faster", "slower" or "no measurable difference"."""
        if self.saving is None:
            return "reference"
        return "faster" if self.saving.low > 0 else "slower" if self.saving.high < 0 else "no measurable difference"

    def to_dict(self) -> dict[str, Any]:
        figures = {key: getattr(self, key) for key in ("search", "time", "stages", "saving", "verdict", "bound")}
        figures |= {key: getattr(self, key) for key in ("batch_time", "batch_saving")}
        figures |= {key: getattr(self, key) for key in ("highest_rate", "batch_highest_rate")}
        sizes = {"channels": len(self.array), "data_rate": self.data_rate, "field_of_view": self.view.azimuth}
        sizes |= {"usable_field": self.view.usable, "scan_range": self.scan_range}
        if self.estimator.elevation:
            figures |= {key: getattr(self, key) for key in ("elevation_rmse", "elevation_bound")}
            figures |= {"elevation_search": self.estimator.elevation}
        return as_plain({"label": self.label, **sizes, **figures, **(asdict(self.accuracy) if self.accuracy else {})})


@dataclass(frozen=True, eq=False)
class Comparison(Shown):
    """The entries, full array first, with the true azimuths if known, and all that it takes to repeat the run."""

    entries: tuple[Entry, ...]
    truth: np.ndarray | None
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    _view = "comparison"

    def to_dict(self) -> dict[str, Any]:
        arrays = [entry.to_dict() for entry in self.entries]
        return as_plain({"arrays": arrays, "truth": self.truth, "settings": self.settings, "warnings": self.warnings})
