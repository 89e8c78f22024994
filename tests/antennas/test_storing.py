"""Every kind of response survives every way in which an array is stored or sent."""

import json
import pickle

import numpy as np
import pytest

from doakit import Array, DoakitError, Frame, hw, study
from doakit.coupling import coupling_matrix
from doakit.files import load_array, open_recording, write_array, write_recording
from doakit.files.designs import design_document
from doakit.hw.wire.native import NativeStream
from doakit.sim import Scenario
from tests.antennas.nec import CIRCLE

COUPLED = CIRCLE.transformed(coupling_matrix(CIRCLE))
AZIMUTH, ELEVATION = (grid.ravel() for grid in np.meshgrid(np.arange(0, 271, 15), [0, 20, 40]))
ARRAYS = {
    "ideal": lambda: CIRCLE,
    "part of a coupled pattern": lambda: COUPLED.with_pattern("cardioid", 2, azimuth="outward").subset([3, 0, 1]),
    "table": lambda: CIRCLE.with_pattern([(0, 1), (90, 0.5j), (180, 0.1)], azimuth="outward", roll=10).centred(),
    "measured": lambda: Array.measured(AZIMUTH, COUPLED.steering(AZIMUTH, ELEVATION), CIRCLE, elevation=ELEVATION),
    "two frequencies": lambda: Array.measured(
        AZIMUTH, [COUPLED.at_frequency(hertz).steering(AZIMUTH) for hertz in (4.2e8, 4.5e8)], None, [4.2e8, 4.5e8]
    ).at_frequency(CIRCLE.frequency),
}


@pytest.fixture(scope="module", params=ARRAYS)
def array(request):
    return ARRAYS[request.param]()


def assert_same(copy, array):
    assert (copy.frequency, copy.sector, copy.response.error) == (array.frequency, array.sector, array.response.error)
    for one, other in ((copy, array), (copy.at_frequency(4.3e8), array.at_frequency(4.3e8))):
        assert one.steering(AZIMUTH + 4, ELEVATION) == pytest.approx(other.steering(AZIMUTH + 4, ELEVATION))
        assert np.array_equal(one.response.covers(-AZIMUTH, ELEVATION), other.response.covers(-AZIMUTH, ELEVATION))


def test_files_designs_scenarios_and_pickles(array, tmp_path):
    write_array(tmp_path / "array.json", array)
    (tmp_path / "design.json").write_text(json.dumps(design_document(array, np.ones(len(array)), {})))
    scene = Scenario(**json.loads(Scenario(array=array, frequency=array.frequency).model_dump_json()))
    files = map(load_array, (tmp_path / "array.json", tmp_path / "design.json"))
    for copy in (*files, scene.array, pickle.loads(pickle.dumps(array))):
        assert_same(copy, array)
        assert {copy.fingerprint} == {array.fingerprint}


def test_recordings_rigs_and_frames(array, tmp_path):
    samples, retuned = np.ones((len(array), 8), complex), array.at_frequency(4.4e8)
    arrays = [array, array, retuned, Array(retuned.positions, 4.4e8)]
    frames = [Frame(samples, 1e6, each.frequency, each, 100 * n + 1) for n, each in enumerate(arrays)]
    path, stream = write_recording(tmp_path / "x.sigmf-meta", frames), NativeStream()
    sent = [stream.feed(memoryview(hw.encode_frame(frame)))[0] for frame in frames]
    for copies in (open_recording(path).frames(), sent):
        for copy, original in zip(copies, arrays, strict=True):
            assert_same(copy.array, original)
    assert path.read_text().count('"response"') == (0 if array.ideal else 2)

    write_array(tmp_path / "array.json", array)
    np.save(tmp_path / "x.npy", samples)
    (tmp_path / "rig.toml").write_text('address = "x.npy"\narray = "array.json"')
    with hw.open_source(tmp_path / "rig.toml") as source:
        assert_same(next(source).array, array)


def test_a_sweep_takes_an_array_file(array, tmp_path):
    write_array(tmp_path / "array.json", array)
    scene = Scenario(array=CIRCLE, snr=30, sources=[{"azimuth": 50}])
    swept = study.sweep(scene, {"array": [tmp_path / "array.json"]}, trials=8, workers=1, path=tmp_path / "s.jsonl")
    direct = study.sweep(scene.replace(array=array), {}, trials=8, workers=1)
    assert swept.points[0].bound == pytest.approx(direct.points[0].bound)
    assert study.load_sweep(tmp_path / "s.jsonl").points == swept.points


def test_workers_get_the_response():
    scene = Scenario(array=ARRAYS["two frequencies"](), sources=[{"azimuth": 50}])
    here, there = (study.sweep(scene, {"snr": [10, 20]}, trials=20, workers=workers) for workers in (1, 2))
    assert [point.bound for point in there.points] == pytest.approx([point.bound for point in here.points])
    assert [point.accuracy for point in there.points] == [point.accuracy for point in here.points]


def test_the_frozen_sample_opens(root):
    """It holds the coupled circle, swept from 0° to 270° without noise."""
    array = load_array(root / "tests/samples/array-1.json")
    measured, true = array.steering(52), COUPLED.steering(52)
    assert measured / measured[0] == pytest.approx(true / true[0], abs=2e-3)
    assert (array.sector, array.frequency, array.response.covers(-40)) == ((0, 270), 433.92e6, False)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda keys: keys.update(format=2), "Upgrade doakit"),
        (lambda keys: keys["positions"].pop(), "a row for each channel"),
        (lambda keys: keys["response"]["series"]["coefficients"].pop("real"), "lacks 'real'"),
        (lambda keys: keys["response"]["coverage"]["azimuth"].pop(), "damaged"),
        (lambda keys: keys["response"].update(eror=1), "Did you mean 'error'"),
        (lambda keys: keys.update(response=[1]), "damaged"),
        (lambda keys: keys.update(positions="a.json", pattern="dipole"), "names itself"),
    ],
)
def test_a_damaged_file_is_refused(root, tmp_path, damage, words):
    damage(keys := json.loads((root / "tests/samples/array-1.json").read_text()))
    (tmp_path / "a.json").write_text(json.dumps(keys))
    with pytest.raises(DoakitError, match=f"a.json.*{words}"):
        load_array(tmp_path / "a.json")
