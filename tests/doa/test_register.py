"""A user's own method, and sparse recovery, which is added in the same way."""

import numpy as np
import pytest

from doakit import Array, DoakitError, Estimator, doa, estimate
from doakit.doa.methods import REGISTRY

LINE = Array.linear(8)
PLUGIN = """
import numpy as np
import doakit

def scan(observation, search, shift=0.0):
    grid = np.arange(*search, 0.05)
    a = observation.array.steering(grid)
    return grid[np.sum(a.conj() * (observation.covariance @ a), axis=0).real.argmax()] + shift

doakit.doa.register("scan", scan)
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "one.toml").write_text('array = "ula:8:0.5"\n[[sources]]\nazimuth = 20\n')
    before = dict(REGISTRY)
    yield
    REGISTRY.clear()
    REGISTRY.update(before)


def test_a_function_of_the_observation_alone_gets_error_bars_and_warnings(scenes):
    doa.register("Fixed", lambda observation: [21.0, -40.0])
    x = scenes.independent(LINE, [20])
    assert "fixed" in doa.METHODS
    assert "weak" in [warning.kind for warning in estimate(x, LINE, "fixed").warnings]
    result = estimate(x, LINE, "fixed", sources=1, spectrum=True)
    assert (result.azimuth, result.std) == (pytest.approx([21]), pytest.approx([1], abs=0.2))


def test_it_is_given_what_it_names(scenes):
    seen = []

    def method(observation, sources, elevation, label="none"):
        seen.append((observation.samples.shape, sources, elevation, label))
        return [[40, 30]]

    doa.register("mine", method)
    circle = Array.circular(7, 0.5)
    stack = scenes.independent(circle, [40], elevation=30, frames=(2,))
    assert Estimator(circle, "mine", elevation=True, label="x").batch(stack).elevation == pytest.approx(
        np.full((2, 1), 30)
    )
    assert seen == [((7, 200), 1, (0, 90), "x")] * 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: doa.register("music", lambda observation: []), "built-in"),
        (lambda: doa.register("a,b", lambda observation: []), "letters"),
        (lambda: doa.register("mine", None), "Give a function"),
        (lambda: doa.register("mine", lambda observation, grid=3: []), "another name"),
        (lambda: Estimator(LINE, "sbl", iteration=3), "Did you mean 'iterations'"),
        (lambda: Estimator(LINE, "music", smothing=3), "Did you mean 'smoothing'"),
        (lambda: Estimator(Array.circular(5, 0.3), "sbl", elevation=True), "azimuths only"),
        (lambda: doa.register("mine", lambda _: None) or estimate(np.ones((8, 9)) * 1j, LINE, "mine"), "must return"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(DoakitError, match=message):
        call()


def test_a_plugin_with_its_option_works_in_every_command_and_on_workers(cli):
    mine = ["one.toml", "--plugin", "mine.py", "--method", "scan", "--option", "shift=1.5", "--json"]
    assert cli("estimate", *mine).lines[0]["azimuth"] == pytest.approx([21.5], abs=0.1)
    compared = cli("compare", *mine, "--channels", "0-5", "--trials", 8, "--seconds", 0.05).lines[0]
    assert [one["rmse"]["value"] for one in compared["arrays"]] == pytest.approx([1.5, 1.5], abs=0.1)
    (point,) = cli("sweep", *mine, "--trials", 16, "--workers", 2).lines[0]["points"]
    assert point["rmse"]["value"] == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("array", [LINE, Array.circular(7, 0.6)], ids=repr)
@pytest.mark.parametrize(("phases", "samples"), [(None, 100), ([0, 70], 100), ([0, 70], 1)])
def test_sparse_recovery_is_near_the_bound_off_its_grid(scenes, array, phases, samples):
    truth, noise = [-20.37, 31.81], 0.1 * samples / 100
    if phases is None:
        stack, sources = scenes.independent(array, truth, noise, samples, frames=(25,)), 1
    else:
        gains = np.exp(1j * np.radians(phases))
        wave = (array.steering(truth) / array.steering(truth)[0]) @ gains
        stack = wave[:, None] + np.sqrt(noise) * scenes.gaussian(25, len(array), samples)
        sources = np.outer(gains, gains.conj())
    errors = Estimator(array, "sbl", 2).batch(stack).azimuth - truth
    least = doa.bound(array, truth, sources, noise, samples, kind="deterministic")
    assert np.sqrt(np.mean((errors / least) ** 2)) < 1.3
