"""Element patterns against their closed forms, and in the estimator, the bound, the simulator and comparisons."""

import json
import pickle

import numpy as np
import pytest

from doakit import Array, DoakitError, Estimator, study
from doakit.doa import angle_errors, bound
from doakit.files import load_array, write_array
from doakit.sim import Scenario, Simulator

PAIR = Array.linear(2)
OUTWARD = Array.circular(6, 0.5).with_pattern("cardioid", 2, azimuth="outward")
ANGLES = np.arange(-180, 180, 7.0)


def gains(array, azimuth, elevation=0.0):
    return array.steering(azimuth, elevation) / Array(array.positions).steering(azimuth, elevation)


def cos(degrees):
    return np.cos(np.radians(degrees))


def test_named_patterns_follow_their_formulas():
    assert gains(PAIR.with_pattern("cosine", 1.5), [0, 30, 60, 180])[0] == pytest.approx(
        [1, cos(30) ** 1.5, 0.5**1.5, 0], abs=3e-4
    )
    facing = np.arange(0, 360, 60)[:, None]
    expected = ((1 + cos(ANGLES - facing) * cos(25)) / 2) ** 2
    assert gains(OUTWARD, ANGLES, 25) == pytest.approx(expected, abs=1e-5)
    # A half-wave dipole's beam is 78° wide at half power.
    assert gains(PAIR.with_pattern("dipole"), 70, [0, 39, 90])[0] == pytest.approx([1, 0.5**0.5, 0], abs=1e-3)


def test_each_element_has_its_own_orientation():
    turned = PAIR.with_pattern("cosine", azimuth=[40, 0], elevation=[0, 90])
    assert gains(turned, [40, 100], [0, 30]) == pytest.approx(np.array([[1, cos(30) / 2], [0.01, 0.5]]), abs=3e-4)
    crossed = PAIR.with_pattern("dipole", roll=[0, 90])
    assert gains(crossed, [90, 0], [0, 90]) == pytest.approx(np.array([[1, 0], [0, 1]]), abs=1e-4)
    assert turned.subset([1, 0]).steering(10, 20) == pytest.approx(turned.steering(10, 20)[::-1])


def test_tables_give_the_pattern_that_they_sample():
    def lobe(azimuth, elevation):
        return (2 + cos(azimuth - 20) * cos(elevation)) * np.exp(0.3j * cos(azimuth) * cos(elevation))

    steps = np.arange(0, 361, 10)
    cut = PAIR.with_pattern(np.column_stack([steps, lobe(steps, 0)]), azimuth=30)
    assert gains(cut, ANGLES)[0] == pytest.approx(lobe(ANGLES - 30, 0), abs=2e-3)
    assert gains(cut, 75, 40)[0] == pytest.approx(lobe(45, 40), abs=2e-3)
    half = PAIR.with_pattern([(angle, (1 + cos(angle)) / 2) for angle in range(0, 181, 10)] + [(95, np.nan)])
    assert gains(half, ANGLES, 30) == pytest.approx(gains(PAIR.with_pattern("cardioid"), ANGLES, 30), abs=1e-3)
    grid = PAIR.with_pattern([(az, el, lobe(az, el)) for az in steps for el in range(-90, 91, 15)])
    assert gains(grid, ANGLES, -37)[1] == pytest.approx(lobe(ANGLES, -37), abs=1e-3)
    assert pickle.loads(pickle.dumps(grid)).fingerprint == grid.fingerprint != cut.fingerprint


@pytest.mark.parametrize(
    ("arguments", "keys", "words"),
    [
        (["cardiod"], {}, "Did you mean 'cardioid'"),
        (["cosine", -1], {}, "positive number"),
        (["cosine"], {"azimuth": [1, 2, 3]}, "one for each of the 2"),
        (["cosine"], {"azimuth": "inward"}, "'outward'"),
        ([[1, 2, 3]], {}, "rows of azimuth and amplitude"),
        ([[(-60, 0.5), (0, 1), (60, 0.5)]], {}, "no azimuth between 60° and 300°"),
        ([[(0, 0), (90, -6), (180, -20)]], {}, "in dB"),
        ([[(0, 0, 1), (90, 10, 1), (180, 0, 1)]], {}, "each azimuth at each elevation"),
    ],
)
def test_unusable_patterns_are_refused(arguments, keys, words):
    with pytest.raises(DoakitError, match=words):
        PAIR.with_pattern(*arguments, **keys)


def test_outward_elements_give_one_source_and_no_warning_once_the_pattern_is_stated():
    rng, estimator = np.random.default_rng(0), Estimator(OUTWARD)
    results = []
    for azimuth in range(0, 360, 10):
        wave = Array.circular(6, 0.5).steering(azimuth) * ((1 + cos(azimuth - np.arange(0, 360, 60))) / 2) ** 2
        signal, *noise = rng.standard_normal((7, 800)).view(complex) / np.sqrt(2)
        results.append(estimator(np.outer(wave, signal) + 0.1 * np.array(noise)))
        assert abs(angle_errors([azimuth], results[-1].azimuth)[0]) < 4 * results[-1].std[0] < 1
    assert [(len(result.azimuth), result.warnings) for result in results] == [(1, ())] * 36


def test_the_simulator_the_bound_and_comparisons_know_the_pattern():
    scene = Scenario(array="uca:6:0.5+cardioid:2:outward", snr=10, sources=[{"azimuth": 20}])
    errors = Estimator(OUTWARD, sources=1).batch(Simulator(scene).batch(600)).azimuth - 20
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(
        study.sweep(scene, {}, trials=2, workers=1).points[0].bound, rel=0.08
    )
    assert bound(OUTWARD, 20, 1, 0.1, 100) > 1.5 * bound(Array(OUTWARD.positions), 20, 1, 0.1, 100)
    with pytest.raises(DoakitError, match="needs ideal elements"):
        Estimator(Array.linear(6).with_pattern("cosine"), "esprit")


@pytest.mark.parametrize(("facing", "truth"), [(0, 65), (180, -140)])
def test_a_line_is_searched_on_the_side_that_its_elements_face(facing, truth):
    line = Array.linear(6).with_pattern("cosine", 1.3, azimuth=facing)
    frame = Simulator(Scenario(array=line, snr=40, sources=[{"azimuth": truth}])).frame()
    assert line.sector == pytest.approx((facing - 90, facing + 90))
    assert Estimator(line)(frame).azimuth == pytest.approx([truth], abs=0.1)


def test_patterns_are_named_wherever_arrays_are(tmp_path):
    keys = {"positions": "uca:6:0.5", "pattern": "cardioid", "power": 2, "azimuth": list(range(0, 360, 60))}
    (tmp_path / "a+b.json").write_text(json.dumps(keys))
    in_metres = load_array("uca:6:149.896229mm + cardioid:2:outward", frequency=1e9)
    for array in (load_array(tmp_path / "a+b.json"), Scenario(array=keys).array, in_metres):
        assert array.steering(ANGLES, 10) == pytest.approx(OUTWARD.steering(ANGLES, 10))
    assert gains(load_array("ura:2x2:5e-1+cosine:up"), 10, 60) == pytest.approx([cos(30)] * 4, abs=1e-3)
    assert load_array("ula:4:0.05e+1").ideal
    with pytest.raises(DoakitError, match="Did you mean 'power'"):
        load_array(keys | {"powre": 1})


def test_a_pattern_from_a_file(tmp_path):
    rows = [f"{angle};{40 * np.log10((1.0001 + cos(angle)) / 2):.3f}" for angle in range(0, 360, 5)]
    (tmp_path / "patch.csv").write_text("\n".join(["Angle (deg);Gain (dBi)", *rows]))
    array = load_array("uca:6:0.5+patch.csv:outward", folder=tmp_path)
    assert array.steering(ANGLES, 10) == pytest.approx(OUTWARD.steering(ANGLES, 10), abs=1e-3)
    rows = [f"{az},{el},{2 + cos(az) * cos(el)},{el}" for az in range(0, 360, 15) for el in range(0, 91, 15)]
    (tmp_path / "full.csv").write_text("\n".join(["azimuth,elevation,amplitude,phase (deg)", *rows]))
    (tmp_path / "pair.csv").write_text("y\n0\n150")
    found = gains(load_array("pair.csv:mm+full.csv", frequency=1e9, folder=tmp_path), 50, 20)[0]
    assert found == pytest.approx((2 + cos(50) * cos(20)) * np.exp(1j * np.radians(20)), abs=1e-3)
    with pytest.raises(DoakitError, match="no pattern file"):
        load_array("ula:2+absent.csv")
    (tmp_path / "bare.csv").write_text("azimuth,gain\n0,7\n90,-3\n180,-20")
    with pytest.raises(DoakitError, match="may be in dB"):
        load_array("ula:2+bare.csv", folder=tmp_path)


def test_compare_takes_patterns_and_measured_arrays(tmp_path):
    scene = Scenario(array="uca:8:0.5+cardioid:2:outward", snr=30, sources=[{"azimuth": 20}])
    write_array(tmp_path / "measured.json", Array.measured(ANGLES, OUTWARD.steering(ANGLES), OUTWARD))
    smaller = {"pattern": OUTWARD, "measured": tmp_path / "measured.json", "part": [0, 1, 2, 7]}
    entries = study.compare(scene, smaller, trials=200, seconds=0.05).entries
    assert [entry.accuracy.rmse.value / entry.bound for entry in entries] == pytest.approx([1] * 4, abs=0.15)
    assert entries[1].bound == pytest.approx(entries[2].bound, rel=0.01)
    assert not any(entry.array.ideal for entry in entries)
