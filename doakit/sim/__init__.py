"""Simulated scenes: sources, their waveforms, and the flaws of the array that receives them."""

from doakit.sim.scenario import Scenario, load_scenario
from doakit.sim.simulator import Simulator, simulate

__all__ = ["Scenario", "Simulator", "load_scenario", "simulate"]
