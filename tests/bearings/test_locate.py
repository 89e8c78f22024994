"""Fixes against the truth and the Cramér-Rao bound, and the warnings when there is no good one."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import doakit
from tests.bearings.hunts import HOME, bound, drive, l_drive, miss, placed, towards, wandering

ORIGINS = [HOME, (-16.5, 179.98), (85.0, -40.0), (89.98, 0.0)]


def kinds(fix):
    return [warning.kind for warning in fix.warnings]


def masts(count, each=1):
    return placed(np.repeat([0, 4000, 2000][:count], each), np.repeat([0, 0, 4500][:count], each))


def test_a_drive_with_false_bearings_is_near_the_bound_anywhere_on_earth():
    rng, rows = np.random.default_rng(0), []
    for origin in ORIGINS * 30:
        stations, bearings, target, least = drive(rng, origin=origin, inside=True)
        fix = doakit.locate(*stations, bearings)
        assert not fix.warnings
        rows.append((*miss(fix, target), least))
    distance, covered, least = np.transpose(rows)
    assert np.mean(distance**2) < 1.3**2 * least.mean()
    assert 0.90 <= covered.mean() <= 0.98


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("size", [1, 400])
def test_exact_bearings_give_the_place_and_the_bound(origin, size):
    stations = placed(size * np.array([0, 4000, 2000]), size * np.array([0, 0, 4500]), origin)
    target = placed(size * 2500, size * 700, origin)
    fix = doakit.locate(*stations, towards(stations, target)[0], 0.5)
    assert miss(fix, target)[0] < 0.05 * size
    least = bound(stations, target, 0.5)
    np.testing.assert_allclose(fix.covariance, least, atol=0.15 * least.max())


def test_very_many_bearings_give_a_sharp_fix_without_doubts():
    for seed in range(3):
        stations, bearings, target, least = drive(np.random.default_rng(seed), count=30_000)
        fix = doakit.locate(*stations, bearings)
        assert miss(fix, target)[0] < 4 * least**0.5
        assert not fix.warnings


def test_three_bearings_that_happen_to_meet_are_not_taken_for_precise():
    stations, target = masts(3), placed(2000, 1500)
    fix = doakit.locate(*stations, towards(stations, target)[0] + [0.01, -0.01, 0.02])
    assert fix.ellipse[1] > 500
    assert "few-bearings" in kinds(fix)


def test_errors_that_persist_along_a_drive_widen_the_ellipse():
    rng, covered = np.random.default_rng(1), []
    for _ in range(20):
        stations, bearings, target, _ = drive(rng, std=2, persistent=wandering(rng, 200, 5, 0.9), inside=True)
        fix = doakit.locate(*stations, bearings)
        covered.append(miss(fix, target)[1] and not fix.others)
    assert np.mean(covered) >= 0.85


def test_a_stated_error_of_heading_widens_the_ellipse():
    stations, bearings, target, _ = drive(np.random.default_rng(2), persistent=5.0, inside=True)
    assert miss(doakit.locate(*stations, bearings, 5, station_error=3), target)[1]


def test_many_bearings_from_a_fixed_station_do_not_average_its_error_away():
    rng, stations, target = np.random.default_rng(3), masts(3, 300), placed(2000, 1500)
    bearings = towards(stations, target)[0] + rng.normal(0, 1, 900) + np.repeat([2, -1.5, 1], 300)
    for std in (None, 1):
        fix = doakit.locate(*stations, bearings, std)
        assert miss(fix, target)[1]
        assert fix.used > 850


def test_repeated_rows_tell_nothing_new():
    stations, bearings, *_ = drive(np.random.default_rng(4), count=30)
    once, often = (doakit.locate(*np.repeat([*stations, bearings], times, axis=1)) for times in (1, 50))
    np.testing.assert_allclose(often.covariance, once.covariance)


def test_a_long_stop_does_not_outvote_the_drive():
    rng = np.random.default_rng(5)
    stations, bearings, target, _ = drive(rng, inside=True)
    stop = np.repeat([[stations[0][50]], [stations[1][50]]], 5000, axis=1)
    reflected = towards(stop, target)[0] + 40 + rng.normal(0, 1, 5000)
    assert miss(doakit.locate(*np.hstack([stations, stop]), np.r_[bearings, reflected]), target)[0] < 150


@pytest.mark.parametrize(("count", "resolved"), [(100, False), (200, True)])
def test_a_line_array_tells_front_from_back_once_it_has_turned(count, resolved):
    rng, (east, north, heading) = np.random.default_rng(6), (column[:count] for column in l_drive())
    stations, target = placed(east, north), placed(2500, 1500)
    true = towards(stations, target)[0] + rng.normal(0, 2, count)
    mirrored, swapped = 2 * heading - true, rng.random(count) < 0.5
    fix = doakit.locate(*stations, np.where(swapped, mirrored, true), aliases=np.where(swapped, true, mirrored))
    assert kinds(fix) == ([] if resolved else ["ambiguous"])
    assert not resolved or miss(fix, target)[0] < 50


@pytest.mark.parametrize("second", [(3200, 1200), (-1000, 2500)])
def test_two_transmitters_are_kept_apart(second):
    rng, stations = np.random.default_rng(7), placed(*l_drive(400)[:2])
    targets = placed(2000, 1800), placed(*second)
    bearings = np.where(rng.random(400) < 0.6, *(towards(stations, one)[0] for one in targets)) + rng.normal(0, 3, 400)
    fix = doakit.locate(*stations, np.where(rng.random(400) < 0.1, rng.uniform(0, 360, 400), bearings))
    assert kinds(fix) == ["more-sources"]
    assert [miss(one, target)[0] < 150 for one, target in zip((fix, *fix.others), targets, strict=True)] == [True] * 2


def test_two_stations_cannot_pair_the_bearings_of_two_transmitters():
    stations, rng = masts(2, 200), np.random.default_rng(8)
    both = [towards(stations, placed(east, 3000))[0] for east in (1000, 3000)]
    assert "ambiguous" in kinds(doakit.locate(*stations, np.where(np.arange(400) % 2, *both) + rng.normal(0, 1, 400)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("length", [0, 2000])
def test_standing_still_or_driving_straight_at_it_gives_no_range(length, seed):
    stations, target = placed(np.linspace(0, length, 100), 0), placed(5000, 0)
    fix = doakit.locate(*stations, towards(stations, target)[0] + np.random.default_rng(seed).normal(0, 5, 100))
    assert kinds(fix) == ["no-range"]
    assert miss(fix, target)[1]
    assert fix.ellipse[2] == pytest.approx(90, abs=3)


@pytest.mark.parametrize("bearings", [[45], [350, 10], [0, 0], [180, 180]])
def test_bearings_that_do_not_meet_give_no_range(bearings):
    fix = doakit.locate(*masts(len(bearings)), bearings, 1)
    assert not fix.has_range
    assert np.isfinite([fix.latitude, *fix.covariance.flat]).all()


def test_random_bearings_are_doubted():
    bearings = np.random.default_rng(9).uniform(0, 360, 200)
    assert "poor-fit" in kinds(doakit.locate(*placed(*l_drive()[:2]), bearings))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([], [], []), "no bearing"),
        (([48, 49], [11, 11], [np.nan] * 2), "no bearing"),
        (([48, 49], [11, 11], [1, 2, 3]), "one of each"),
        ((["north"], [11], [1]), "as numbers"),
        (([5359444, 5360023], [279214, 279218], [1, 2]), "beyond ±90°"),
        (([48, 49], [11, 11], [1, 2], 0), "above 0°"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(doakit.DoakitError, match=words):
        doakit.locate(*arguments)


def test_a_fix_shows_and_plots_itself():
    stations, target = masts(3), placed(2000, 1500)
    fix = replace(doakit.locate(*stations, towards(stations, target)[0], 2), name="<b>$fox_$")
    assert f"  {target[0][0]:.6f}, {target[1][0]:.6f}" in str(fix)
    assert "<td>&lt;b&gt;$fox_$</td>" in fix._repr_html_()
    axes = fix.plot(Figure().subplots())
    axes.figure.canvas.draw()
    dots = next(line for line in axes.lines if line.get_marker() == ".")
    np.testing.assert_allclose(dots.get_xydata(), [[-2000, -1500], [2000, -1500], [0, 3000]], atol=2)
