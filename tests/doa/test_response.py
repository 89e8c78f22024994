"""One response serves the estimator, the bound and the simulator, and is never lost on the way."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest

from doakit import Array, DoakitError, Estimator, Frame, Notice, estimate, hw, study
from doakit.coupling import coupling_matrix
from doakit.doa import bound
from doakit.sim import Scenario, Simulator

LINE, CIRCLE = Array.linear(6).at_frequency(1e9), Array.circular(6, 0.4).at_frequency(1e9)


def coupled(array):
    return array.transformed(coupling_matrix(array))


@dataclass(frozen=True)
class Lobes:
    facing: tuple[float, ...]

    def __call__(self, azimuth, elevation, frequency):
        return 1 + 0.8 * np.cos(np.radians(np.add.outer(np.negative(self.facing), azimuth)))

    def subset(self, elements):
        return Lobes(tuple(np.take(self.facing, elements)))


def directional(array):
    return Array(array.positions, array.frequency, replace(array.response, gains=Lobes(tuple(range(0, 360, 60)))))


ARRAYS = {"coupled line": coupled(LINE), "coupled circle": coupled(CIRCLE), "directional circle": directional(CIRCLE)}
ARRAYS |= {"directional line": directional(LINE), "part of a coupled line": coupled(LINE).subset([1, 2, 3, 5])}


@pytest.mark.parametrize("method", ["auto", "ml", "music", "min-norm", "sbl"])
@pytest.mark.parametrize("name", ARRAYS)
def test_exact_data_give_exact_angles_and_the_bound(scenes, name, method):
    array, truth = ARRAYS[name], [-33.3, 24.68]
    result = Estimator(array, method, 2).from_covariance(scenes.exact(array, truth), 1000)
    assert result.azimuth == pytest.approx(truth, abs=2e-3)
    assert result.std == pytest.approx(bound(array, truth, 1, 0.01, 1000), rel=0.06)
    assert result.array is array


@pytest.mark.parametrize("name", ["coupled circle", "directional circle"])
def test_elevation_and_batches(scenes, name):
    array = ARRAYS[name]
    stack = scenes.independent(array, [-130, 40], 1e-4, elevation=[55, 25], frames=(9,))
    for result in (
        Estimator(array, elevation=True)(stack[0]),
        Estimator(array, "music", 2, elevation=True).batch(stack),
    ):
        assert np.all(np.abs(result.azimuth - [-130, 40]) < 4.5 * result.std)
        assert np.all(np.abs(result.elevation - [55, 25]) < 4.5 * result.elevation_std)
        assert result.std.max() < 0.1


def test_derivatives_of_a_plane_wave():
    by_azimuth, by_elevation = LINE.response.derivatives([20], [30])[..., 0]
    turning = 2j * np.pi * LINE.offsets * LINE.steering(20, 30)
    assert by_azimuth == pytest.approx(turning * np.cos(np.radians(20)) * np.cos(np.radians(30)))
    assert by_elevation == pytest.approx(-turning * np.sin(np.radians(20)) * np.sin(np.radians(30)))


def test_the_simulator_and_the_bound_know_the_coupling():
    scene = Scenario(array="uca:5:0.2", coupling="dipoles", snr=10, sources=[{"azimuth": 20}])
    simulator = Simulator(scene)
    errors = Estimator(simulator.coupled, sources=1).batch(simulator.batch(600)).azimuth - 20
    (least,), (ideal,) = (bound(array, 20, 1, 0.1, 100) for array in (simulator.coupled, simulator.array))
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(least, rel=0.06)
    assert abs(ideal / least - 1) > 0.08
    assert study.sweep(scene, {}, trials=2, workers=1).points[0].bound == pytest.approx(least, rel=0.02)


def test_changed_copies_keep_the_response():
    array = coupled(directional(LINE))
    own = array.steering(25)
    assert array.subset([4, 0, 2]).steering(25) == pytest.approx(own[[4, 0, 2]])
    assert np.abs(array.centred().steering(25)) == pytest.approx(np.abs(own))
    assert array.at_frequency(2e9).at_frequency(1e9).steering(25) == pytest.approx(own)
    assert array.fingerprint != directional(LINE).fingerprint != LINE.fingerprint == Array.linear(6).fingerprint
    assert len(directional(LINE).aliases(25)) == 0 < len(coupled(LINE).aliases(25))


def test_a_response_survives_rigs_and_sweeps(tmp_path):
    array = coupled(LINE)
    scene = Scenario(array=array, snr=40, sources=[{"azimuth": 50}])
    np.save(tmp_path / "x.npy", x := Simulator(scene).frame().samples)
    assert estimate(x, LINE, sources=1).azimuth != pytest.approx([50], abs=0.3)
    with hw.open_source(tmp_path / "x.npy", array=array) as source:
        assert next(hw.find_bearings(source)).result.azimuth == pytest.approx([50], abs=0.03)
    swept = study.sweep(scene, {"array": [array, LINE]}, trials=4, workers=1, path=tmp_path / "s.jsonl")
    assert swept.points[0].bound == pytest.approx(bound(array, 50, 1, 1e-4, 100)[0], rel=1e-3)
    assert swept.points[0].bound != pytest.approx(swept.points[1].bound, rel=0.01)
    assert study.load_sweep(tmp_path / "s.jsonl").points == swept.points


@pytest.mark.parametrize("options", [{"method": "esprit"}, {"method": "mv-svd"}, {"method": "music", "smoothing": 4}])
def test_methods_that_need_ideal_elements_say_so(options):
    with pytest.raises(DoakitError, match="needs ideal elements"):
        Estimator(directional(LINE), **options)


def test_an_observation_is_steered_at_its_own_frequency(scenes):
    higher = LINE.at_frequency(0.8e9)
    pool = Estimator(higher).pool()
    pool.add(Frame(scenes.independent(higher, [30]), 1000.0, start=500))
    observation = pool.observation()
    assert (observation.snapshots, observation.begin, observation.end) == (200, 0.5, 0.7)
    assert Estimator(LINE)(observation).azimuth == estimate(observation).azimuth == pytest.approx([30], abs=0.1)


def test_a_warning_is_a_string_with_a_kind(scenes):
    (warning,) = estimate(scenes.independent(LINE, [20]), LINE, "music", 1, (20, 60)).warnings
    copy = pickle.loads(pickle.dumps(Notice("edge", "At the edge.")))
    assert (copy, copy.kind, isinstance(copy, str), warning.kind) == ("At the edge.", "edge", True, "edge")
