"""Measured responses, against antennas whose true response is known."""

import numpy as np
import pytest

from doakit import Array, DoakitError, Estimator, estimate
from doakit.antennas.harmonics import harmonics
from doakit.antennas.smoothing import misfit
from doakit.coupling import coupling_matrix
from tests.antennas.nec import CIRCLE, FREQUENCY, received, swept

CABLES = np.diag(np.exp([0, 0.2 + 2j, -0.3 - 2.5j, 0.1 + 1j, 3j]))
TRUE = CIRCLE.transformed(CABLES @ coupling_matrix(CIRCLE))
SWEEP, BETWEEN = np.arange(0, 360, 15.0), np.arange(2, 360, 5.0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def error(array, true=TRUE, azimuth=BETWEEN, elevation=0.0):
    return np.sqrt(np.mean(misfit(array.steering(azimuth, elevation), true.steering(azimuth, elevation)) ** 2))


def test_spherical_harmonics_are_orthonormal():
    sines, weights = np.polynomial.legendre.leggauss(12)
    azimuth, elevation = np.meshgrid(np.arange(0, 360, 15), np.degrees(np.arcsin(sines)))
    basis = harmonics(azimuth.ravel(), elevation.ravel(), 100, True)
    assert basis * weights.repeat(24) / 48 @ basis.T == pytest.approx(np.eye(100), abs=1e-12)


@pytest.mark.parametrize("like", [CIRCLE, None, TRUE, Array.circular(5, 1.1, clockwise=True)], ids=str)
def test_a_sweep_gives_the_response_between_its_angles(rng, like):
    array = Array.measured(SWEEP, swept(rng, TRUE.steering(SWEEP)), like, FREQUENCY)
    assert error(array) < array.response.error < 0.01
    assert (array.sector, array.frequency, array.ideal) == ((-180, 180), FREQUENCY, False)
    assert array.response.covers(BETWEEN).all()
    assert estimate(received(rng, TRUE.steering([-97]), 30, 500), array).azimuth == pytest.approx([-97], abs=0.2)


@pytest.mark.parametrize("deviation", [0.02, 0.2])
def test_the_error_is_that_of_an_element_in_a_direction_left_out(rng, deviation):
    azimuth = np.arange(0, 360, 3)
    values = CIRCLE.steering(azimuth) * (1 + deviation * rng.standard_normal((5, 240)).view(complex) / np.sqrt(2))
    once = Array.measured(azimuth, values, CIRCLE)
    assert once.response.error == pytest.approx(deviation, rel=0.1)
    assert error(once, CIRCLE) < deviation / 4
    twice = Array.measured([*azimuth, *azimuth - 360], np.hstack([values, 3j * values]), CIRCLE)
    assert twice.response.error == pytest.approx(once.response.error)


def test_nan_zeros_and_vectors_from_other_directions_are_skipped(rng):
    values, azimuth = swept(rng, TRUE.steering(SWEEP)), SWEEP.copy()
    values[2, 3], values[:, 8], values[:, 13], azimuth[20] = np.nan, 0, values[:, 0], np.nan
    order = rng.permutation(24)
    array = Array.measured(azimuth[order], values[:, order], CIRCLE)
    assert sorted(array.response.coverage.azimuth) == np.delete(SWEEP, [3, 8, 13, 20]).tolist()
    assert error(array) < 0.01


def test_positions_are_found_from_the_phases(rng):
    field = Array(rng.uniform(-2, 2, (7, 2)))
    found = Array.measured(SWEEP, swept(rng, field.steering(SWEEP)))
    assert found.positions == pytest.approx(field.positions - field.positions.mean(axis=0), abs=0.02)
    azimuth, line = np.arange(-60, 61, 5), Array.linear(8)
    found = Array.measured(azimuth, swept(rng, line.transformed(coupling_matrix(line)).steering(azimuth)))
    assert (found.broadside, found.sector, found.aperture) == (0, (-60, 60), pytest.approx(3.5, abs=0.15))


@pytest.mark.parametrize(
    "antennas",
    [
        lambda turn: np.exp(1j * np.outer(range(-2, 3), turn)),
        lambda turn: np.array([np.ones_like(turn), np.cos(turn), np.sin(turn)]),
    ],
    ids=["phase modes", "crossed loops"],
)
def test_antennas_need_not_be_apart(rng, antennas):
    array = Array.measured(SWEEP, swept(rng, antennas(np.radians(SWEEP)), 30))
    x = received(rng, antennas(np.radians([131.0])), 30, 1000)
    assert estimate(x, array).azimuth == pytest.approx([131], abs=0.3)


def test_wide_gaps_fall_back_on_the_nominal_array(rng):
    big, azimuth = Array.circular(8, 1.5), np.arange(0, 360, 60)
    array = Array.measured(azimuth, swept(rng, big.steering(azimuth)), big)
    assert error(array, big) < 0.005
    outward = Array.circular(6, 0.5).with_pattern("cardioid", 2, azimuth="outward")
    array = Array.measured(azimuth, swept(rng, outward.steering(azimuth)), outward)
    assert np.abs(array.steering(BETWEEN)) == pytest.approx(np.abs(outward.steering(BETWEEN)), abs=0.02)


def test_what_was_not_measured_is_not_covered(rng):
    azimuth = np.array([*range(120, 181, 10), *range(-120, -59, 10)])
    array = Array.measured(azimuth, swept(rng, TRUE.steering(azimuth)), CIRCLE)
    assert array.sector == (-240, -60)
    assert array.response.covers([120, 155, -65, 115, 0, -150]).tolist() == [True] * 3 + [False] * 3
    assert array.response.covers(150, [5, 30]).tolist() == [True, False]
    assert [array.at_frequency(mhz * 1e6).response.covers(150) for mhz in (434.5, 445)] == [True, False]
    with pytest.raises(DoakitError, match=r"measured at 433\.92 MHz, which says nothing of 868 MHz"):
        array.at_frequency(868e6)
    assert np.isfinite(array.steering(BETWEEN, 90)).all()
    assert Estimator(array)(received(rng, TRUE.steering([143]), 30, 500)).azimuth == pytest.approx([143], abs=0.2)
    assert CIRCLE.response.covers([1, 2], 80).all()


def test_a_bearing_that_is_not_covered_has_a_warning(rng):
    azimuth, line = np.arange(-40, 61, 5), Array.linear(8)
    array = Array.measured(azimuth, swept(rng, line.steering(azimuth)), line, 1e9)
    for truth, frequency, kinds in ((20, 1e9, []), (-60, 1e9, ["extrapolated"]), (20, 1.03e9, ["extrapolated"])):
        there = array.at_frequency(frequency)
        result = estimate(received(rng, there.steering([truth]), 20, 200), there)
        assert [warning.kind for warning in result.warnings] == kinds


def test_a_line_keeps_to_one_side_unless_its_antennas_tell_the_two_apart(rng):
    azimuth, line = np.arange(0, 360, 5), Array.linear(4)
    fan = line.with_pattern("cardioid", azimuth=[0, 90, 180, 270])
    plain, told = (Array.measured(azimuth, swept(rng, true.steering(azimuth), 10), line) for true in (line, fan))
    assert (plain.sector, told.sector) == ((-90, 90), (-180, 180))
    assert plain.aliases(30)[:, 0] == pytest.approx([150])
    assert estimate(received(rng, fan.steering([140]), 30, 500), told).azimuth == pytest.approx([140], abs=0.5)


@pytest.mark.parametrize("like", [CIRCLE, None], ids=str)
def test_azimuth_and_elevation(rng, like):
    azimuth, elevation = (grid.ravel() for grid in np.meshgrid(SWEEP, [0, 15, 30, 45, 60]))
    array = Array.measured(azimuth, swept(rng, TRUE.steering(azimuth, elevation)), like, elevation=elevation)
    assert error(array, elevation=38) < 0.01
    assert array.response.covers(7, [38, 80, -20]).tolist() == [True, False, False]
    result = estimate(received(rng, TRUE.steering([-52], [38]), 30, 500), array, elevation=True)
    assert (*result.azimuth, *result.elevation) == pytest.approx((-52, 38), abs=0.4)


def test_several_frequencies(rng):
    def true(frequency):
        there, cables = CIRCLE.at_frequency(frequency), np.exp(-2j * np.pi * frequency * np.arange(5) * 2e-9)
        return there.transformed(cables[:, None] * coupling_matrix(there))

    frequencies = [450e6, 420e6, 868e6]
    values = [swept(rng, true(frequency).steering(SWEEP)) for frequency in frequencies]
    array = Array.measured(SWEEP, values, CIRCLE, frequencies)
    by_column = Array.measured(np.tile(SWEEP, 3), np.hstack(values), CIRCLE, np.repeat(frequencies, 24))
    assert array.fingerprint == by_column.fingerprint
    for frequency in (420e6, 435e6, 450e6, 868e6):
        assert error(array.at_frequency(frequency), true(frequency)) < 0.02
    with pytest.raises(DoakitError, match="420 to 450 and 868 MHz"):
        array.at_frequency(650e6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda values: {"values": values.T}, r"shape \(channels, 24\)"),
        (lambda values: {"values": values[:4]}, "4 channels and the nominal array 5"),
        (lambda values: {"values": values * np.nan}, "Every direction holds NaN"),
        (lambda values: {"values": values * [[1], [1], [0], [1], [1]]}, "Channel 2 is zero"),
        (lambda values: {"values": values[:, np.random.default_rng(1).permutation(24)]}, "do not follow"),
        (lambda values: {"azimuth": SWEEP % 30}, "3 different azimuths"),
        (lambda values: {"azimuth": SWEEP * 0, "elevation": SWEEP / 4}, "3 different azimuths"),
        (lambda values: {"elevation": [1, 2]}, "one elevation"),
        (lambda values: {"frequency": [1e9, 2e9]}, "one for each azimuth"),
        (lambda values: {"like": "uca:5:0.35"}, "like must be"),
    ],
)
def test_unusable_measurements_are_refused(change, words):
    values = TRUE.steering(SWEEP)
    with pytest.raises(DoakitError, match=words):
        Array.measured(**{"azimuth": SWEEP, "values": values, "like": CIRCLE} | change(values))
