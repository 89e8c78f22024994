"""The comparison on a scenario: its array against reduced ones, on the same signals."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from doakit.files.settings import check_settings
from doakit.sim import Scenario
from doakit.sim.scenario import array_and_weights, as_scenario
from doakit.study import contest
from doakit.study.comparison import Comparison
from doakit.study.contest import FULL, Contender, naming
from doakit.study.scoring import Tallies, score_calls
from doakit.study.trials import Options, Trials, chunk_size
from doakit.study.views import View, outside_view


def compare(
    scenario: Scenario | str | Path,
    reductions: Mapping[str, Any],
    *,
    trials: int = 200,
    seconds: float = 2.0,
    threads: int = 1,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Comparison:
    """Compare a scenario's array with others on the same signals, by the scenario's method and seed.

    Args:
        reductions: By label: a design, an `Array`, an array's name or file, or a list of the full array's channels.
        trials: Monte Carlo trials for the accuracy.
        seconds: How long to time for. Longer gives a narrower interval.
        threads: For every array's estimator.
        progress: Called with the trials done and their total.
        options: Those of `Estimator`; `compensate` to hand it the scenario's coupling; `tolerance`, the largest error
            in degrees of a successful trial.
    """
    scenario = as_scenario(scenario)
    contest.check_request(reductions, trials, seconds)
    chosen = check_settings(options, Options, "The options")
    scenes = {FULL: Trials(scenario, chosen)}
    weights: dict[str, np.ndarray | None] = {FULL: scenario.excitations}
    channels = {label: list(given) for label, given in reductions.items() if _is_channel_list(given)}
    for label, given in reductions.items():
        with naming(label):
            if label in channels:
                scenes[label], weights[label] = Trials(scenario, chosen, channels[label]), None
            else:
                array, weights[label] = array_and_weights(given, scenario.frequency)
                scenes[label] = Trials(scenario.with_array(array, weights[label]), chosen)

    arrays, full = {label: scene.array for label, scene in scenes.items()}, scenes[FULL]
    views = {label: View.of(array) for label, array in arrays.items()}
    heights = full.elevation if options.get("elevation", full.elevation.any()) else None
    terms = contest.common_terms(chosen, arrays, views, scenario.method, full.truth, heights)
    size = chunk_size(trials, max(len(scene.array) for scene in scenes.values()) * scenario.samples)
    contenders = []
    warnings = [f"{label}: {text}" for label, given in reductions.items() for text in getattr(given, "warnings", ())]
    for done, (label, scene) in enumerate(scenes.items()):
        scene, tally = Trials(scene.scenario, terms[label], channels.get(label)), Tallies()
        with naming(label), threadpool_limits(threads):
            # One frame at a time, so that the call which is timed is also the one which is scored.
            estimator = scene.estimator(threads=threads)
            for number, first in enumerate(range(0, trials, size)):
                stack = scene.simulate(number, min(size, trials - first))
                tally += score_calls(estimator, stack, scene.truth, chosen.tolerance, scene.elevation)
                if progress:
                    progress(done * trials + tally.azimuth.trials, len(scenes) * trials)
        frames = list(scene.simulate(0, contest.timed_frames(len(scenario.array) * scenario.samples)))
        build = partial(scene.estimator, threads=threads)
        bounds = tuple(scene.bounds(with_elevation=estimator.elevation is not None).tolist())
        contenders.append(Contender(label, build, scene.array, frames, views[label], tally, weights[label], bounds))
        warnings += outside_view(label, scene.array, views[label], scene.truth, heights)
        warnings += contest.usual_warnings(contenders[-1])

    settings = {"method": scenario.method, "trials": trials, "samples": scenario.samples, "seed": scenario.seed}
    settings |= {"threads": threads, "seconds": seconds, **terms[FULL].model_dump(), "scenario": scenario.model_dump()}
    entries = contest.measure(contenders, scenario.sample_rate, seconds, threads)
    return Comparison(entries, np.sort(scenes[FULL].truth), settings, tuple(warnings))


def _is_channel_list(given: Any) -> bool:
    return isinstance(given, list | tuple | range | np.ndarray) and all(isinstance(item, Integral) for item in given)
