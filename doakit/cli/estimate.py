"""`doakit estimate`: the directions in a recording."""

import atexit
import gc

from doakit.cli import sources
from doakit.cli.groups import EstimatorOptions, SignalOptions, SourceArgument, SourceOptions
from doakit.cli.options import JsonOption, OverwriteOption


def run(
    source: SourceArgument,
    radio_options: SourceOptions,
    signal: SignalOptions,
    estimator: EstimatorOptions,
    results: sources.ResultOptions,
    limit: sources.Limit,
    json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Find the directions of the sources in a recording or a covariance matrix, or in a radio's next frame."""
    from doakit.cli.estimate_report import Report
    from doakit.hw import find_bearings
    from doakit.kernels.compile import one_off

    atexit.register(gc.freeze)  # collecting Numba's objects at exit would add a third to a short run
    options = estimator.given()
    with sources.opened(radio_options.rig(source, signal), sources.Warnings()) as samples, one_off(samples.waits):
        if samples.recording is None and limit == sources.Limit():
            limit = sources.Limit(frames=1)
        report = Report(samples, json=json, elevation="elevation" in options, several=limit.frames != 1)
        readings = limit.applied(find_bearings(samples, pooled=True, **options), lambda reading: reading.frame)
        results.keep(report.follow(readings), samples, estimator, overwrite)
        if limit == sources.Limit():
            report.name_what_is_left()
