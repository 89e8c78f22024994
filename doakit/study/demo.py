"""The built-in cases of `doakit demo`."""

from dataclasses import dataclass
from typing import Any

from doakit.array import Array
from doakit.sim import Scenario
from doakit.synth import Design, reduce


@dataclass(frozen=True)
class Case:
    """A scene, the design that it shows off, and any further arrays to hold against it."""

    name: str
    scenario: Scenario
    design: Design
    reductions: dict[str, Any]


def paper_case() -> Case:
    scenario = _scenario(
        "Hussein (2017): eight coherent sources at −5 dB on 12 elements",
        snr=-5,
        correlation=1,
        method="mv-svd",
        sources=[{"azimuth": azimuth} for azimuth in range(-30, 41, 10)],
    )
    design = reduce(scenario.array, scenario.excitations, elements=10, method="ge-pso")
    return Case("paper", scenario, design, {"GE/PSO 10": design})


def best_eight_case() -> Case:
    """Eight elements cannot resolve the paper's eight sources, so they get a scene of their own."""
    scenario = _scenario(
        "The best 8 of 12 elements, against the first 8, on three independent sources at 0 dB",
        snr=0,
        sources=[{"azimuth": azimuth} for azimuth in (-25, 10, 18)],
    )
    design = reduce(scenario.array, scenario.excitations, elements=8, method="doa")
    return Case("best-eight", scenario, design, {"best 8": design, "first 8": range(8)})


def _scenario(description: str, **keys: Any) -> Scenario:
    return Scenario(description=description, array=Array.linear(12), **keys)
