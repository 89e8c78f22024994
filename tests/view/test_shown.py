"""Values print as short tables and plot themselves."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

import doakit
from doakit import Array, Estimator, estimate, simulate
from doakit.doa import Spectrum
from doakit.sim import Scenario
from doakit.study import compare, sweep
from doakit.view.figure import new_figure
from doakit.view.spectrum import plot_spectra

LINE, CIRCLE = Array.linear(8), Array.circular(8, 0.6)
SCENE = Scenario(array=LINE, sources=[-20, 10], method="music", snr=30)
MARKUP = r"<b>$\broken$</b>"


def frame():
    return simulate(LINE, [-20, 10], snr=60)


def from_above():
    return simulate(CIRCLE, [{"azimuth": 40, "elevation": 30}], snr=50)


def signals():
    sources = [{"azimuth": 30, "offset": 2e5, "bandwidth": 2e4}, {"azimuth": -40, "offset": -1e5, "bandwidth": 2e4}]
    return doakit.find_signals(simulate(LINE, sources, snr=20, samples=16384, sample_rate=1e6))


CASES = {
    "array": (lambda: LINE.at_frequency(299_792_458), "3500.0"),
    "large array": (lambda: Array.rectangular(20, 20), "399"),
    "upright array": (lambda: Array([[0, 0, 0], [0, 0.5, 0], [0, 0, 0.5]]), "z (λ)"),
    "result": (lambda: estimate(frame()), "-20.00"),
    "spectrum": (lambda: estimate(frame(), spectrum=True), "-160.0"),
    "no source": (lambda: estimate(simulate(LINE)), "No source found"),
    "elevation": (lambda: estimate(from_above(), elevation=True), "elevation (°)  std (°)"),
    "map": (lambda: estimate(from_above(), elevation=True, spectrum=True), "40.0/-30.0"),
    "batch": (lambda: Estimator(LINE, "music", 2).batch([frame().samples] * 50), "-20.000, 10.000"),
    "signals": (signals, "2 signals"),
    "signal": (lambda: signals()[0], "-40.0"),
    "no signal": (lambda: doakit.find_signals(simulate(LINE, samples=4096, sample_rate=1e6)), "No signal"),
    "design": (lambda: doakit.synth.reduce(Array.linear(12), None, elements=10), "Sidelobe level"),
    "comparison": (lambda: compare(SCENE, {MARKUP: range(6)}, trials=2, seconds=0.01), "Verdict"),
    "sweep": (lambda: sweep(SCENE, {"snr": [0, 10]}, trials=4, counted=0, workers=1), "0/4"),
}


@pytest.mark.parametrize(("make", "expected"), CASES.values(), ids=CASES)
def test_a_value_has_a_short_table_and_a_plot(make, expected):
    value = make()
    assert expected in str(value)
    assert len(str(value).splitlines()) < 25
    assert expected.split("  ")[-1].split(" (")[0] in value._repr_html_()
    assert "<b>" not in value._repr_html_()
    figure, (axis,) = new_figure(size=(8, 3))
    assert value.plot(axis) is axis
    assert axis.get_xlabel()
    figure.draw_without_rendering()


def test_without_axes_the_plot_is_one_that_pyplot_shows():
    axis = LINE.plot()
    assert axis.figure is pyplot.gcf()
    pyplot.close(axis.figure)
    assert axis.lines[0].get_xydata() == pytest.approx(LINE.positions[:, :2])


def test_warnings_are_shown_as_text():
    result = replace(estimate(frame()), warnings=(MARKUP,))
    assert f"Warning: {MARKUP}" in str(result)
    assert "&lt;b&gt;" in result._repr_html_()


def test_reprs_stay_on_one_line():
    assert (
        repr(Estimator(LINE)) == "<Estimator auto for counted sources on <Array of 8 elements, spaced 0.5 wavelengths>>"
    )
    assert repr(estimate(frame())).startswith("Result(azimuth=array([")


@pytest.mark.parametrize("method", ["auto", "music", "capon", "bartlett"])
def test_a_search_with_elevation_gives_a_spectrum_in_two_dimensions(method):
    spectrum = estimate(from_above(), method=method, sources=1, elevation=True, spectrum=True).spectrum
    azimuth, level = spectrum = pickle.loads(pickle.dumps(spectrum))
    column, row = np.unravel_index(spectrum.level_2d.argmax(), (len(azimuth), len(spectrum.elevation)))
    assert (azimuth[column], spectrum.elevation[row]) == pytest.approx((40, 30), abs=0.5)
    assert level == pytest.approx(spectrum.level_2d.max(axis=1))


def test_the_commands_table_has_the_elevations_std(cli, tmp_path):
    doakit.files.write_recording(tmp_path / "a.npy", from_above())
    options = [tmp_path / "a.npy", "--array", "uca:8:0.6", "--elevation"]
    (result,) = cli("estimate", *options, "--json").lines
    assert (
        f"{result['elevation_std'][0]:.3f}" == cli("estimate", *options, "--plot", tmp_path / "a.png").out.split()[-3]
    )


@pytest.mark.parametrize(
    ("method", "drawn"),
    [("esprit", "MUSIC spectrum (ESPRIT"), ("root-music", "MUSIC spectrum (root"), ("auto", "fit"), ("mvdr", "Capon")],
)
def test_a_plot_says_what_is_drawn(method, drawn):
    result = estimate(frame(), method=method, spectrum=True)
    assert result.azimuth == pytest.approx([-20, 10], abs=0.01)
    assert drawn in plot_spectra({method: result.spectrum}).axes[0].get_ylabel()
    figure = plot_spectra({method: result.spectrum, "other": Spectrum(*result.spectrum)})
    assert drawn in figure.legends[0].texts[0].get_text()
