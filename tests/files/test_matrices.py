"""NumPy and MATLAB files: axes, variables, NaN and covariance matrices."""

import pickle

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from doakit import Frame
from doakit.errors import InputError
from doakit.files import open_recording, write_recording


def save_mat73(path, variables):
    """As MATLAB writes it: HDF5 after a 512-byte header, columns first, complex numbers as a compound type."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            stored = np.atleast_2d(values).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_mat73,
}


@pytest.fixture(params=SAVERS)
def container(request, tmp_path):
    def save(**variables):
        SAVERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return save


@pytest.fixture(params=["loaded", "in blocks"])
def npy(request, tmp_path):
    if request.param == "in blocks":
        request.getfixturevalue("small_blocks")

    def save(values):
        np.save(tmp_path / "a.npy", values)
        return tmp_path / "a.npy"

    return save


ARRANGEMENTS = {
    "channels, samples": lambda x: x,
    "samples, channels": lambda x: x.T.copy(),
    "fortran": np.asfortranarray,
    "big-endian": lambda x: x.astype(">c16"),
    "frames, channels, samples": lambda x: x.reshape(3, 5, 8).swapaxes(0, 1).copy(),
    "frames, samples, channels": lambda x: x.T.reshape(5, 8, 3).copy(),
    "channels, samples, frames": lambda x: x.reshape(3, 5, 8).swapaxes(1, 2).copy(),
}


@pytest.mark.parametrize("arrange", ARRANGEMENTS.values(), ids=ARRANGEMENTS)
def test_a_matrix_is_transposed_where_only_one_axis_fits(npy, samples, whole, arrange):
    assert np.array_equal(whole(npy(arrange(samples)), channels=3), samples)


def test_without_a_count_the_far_longer_axis_is_time(npy, samples, whole):
    assert np.array_equal(whole(npy(samples.T)), samples)
    with pytest.raises(InputError, match="--layout"):
        whole(npy(samples[:, :10]))


def test_a_square_matrix_needs_its_layout(npy, samples, whole):
    path = npy(samples[:, :3])
    with pytest.raises(InputError, match=r"not Hermitian.*--layout rows or --layout columns"):
        whole(path, channels=3)
    assert np.array_equal(whole(path, channels=3, layout="columns"), samples[:, :3].T)


def test_a_shape_that_cannot_fit_is_named(npy, samples):
    with pytest.raises(InputError, match=r"shape \(3, 40\).*4 channels"):
        open_recording(npy(samples), channels=4)


@pytest.mark.parametrize("shape", [(40, 3, 2), (40, 6)])
def test_integer_pairs_have_the_scale_of_other_formats(npy, samples, whole, shape):
    path = npy((samples.T.copy().view(np.float32) * 32768).astype(np.int16).reshape(shape))
    with pytest.raises(InputError, match="--pairs"):
        whole(path, channels=3)
    assert np.array_equal(whole(path, channels=3, pairs="re-im"), samples)


@pytest.mark.parametrize(
    ("arrangement", "left"), [("channels, samples", 37), ("fortran", 39), ("frames, channels, samples", 32)]
)
def test_a_cut_off_npy_keeps_what_is_whole(npy, samples, whole, arrangement, left):
    path = npy(ARRANGEMENTS[arrangement](samples))
    path.write_bytes(path.read_bytes()[:-20])
    assert np.array_equal(whole(path, channels=3), samples[:, :left])
    assert "cut off" in open_recording(path, channels=3).warnings[0]


def test_a_header_that_promises_terabytes_is_refused_at_once(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": (4, 10**12)})
    with pytest.raises(InputError, match="cut off"):
        open_recording(tmp_path / "a.npy", channels=4)


def test_the_channel_limit_is_stated(npy):
    with pytest.raises(InputError, match="4096"):
        open_recording(npy(np.ones((5000, 2), np.complex64)), layout="rows")


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_no_pickle_is_ever_loaded(tmp_path, samples, whole):
    objects = np.array([Tripwire()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", x=objects)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(Tripwire()))
    (tmp_path / "d.npz").write_bytes(pickle.dumps(Tripwire()))
    for path, message in zip(
        sorted(tmp_path.iterdir()), ["pickle", "pickle", "not a NumPy", "not a whole"], strict=True
    ):
        with pytest.raises(InputError, match=message):
            open_recording(path)
    np.savez(tmp_path / "e.npz", x=samples, settings=objects)
    assert np.array_equal(whole(tmp_path / "e.npz"), samples)


def test_the_one_variable_that_fits_is_found(container, samples, whole):
    path = container(x=samples.T, fs=2.4e6, positions=np.eye(3), steering=samples[:, 0], time=np.arange(40.0))
    assert np.array_equal(whole(path, channels=3), samples)


def test_variables_of_two_shapes_need_a_choice(container, samples, whole):
    path = container(signal=samples, noise=samples[:, :10])
    with pytest.raises(InputError, match=r"signal \(3, 40\).*--variable"):
        whole(path, channels=3)
    with pytest.raises(InputError, match="Did you mean 'noise'"):
        whole(path, channels=3, variables="nois")
    assert np.array_equal(whole(path, channels=3, variables="noise"), samples[:, :10])


def test_variables_of_one_shape_pool_in_order_and_rows_of_nan_are_named(container, samples, whole):
    stack = samples.reshape(3, 2, 2, 10).transpose(1, 2, 0, 3).copy()
    stack[1, 0] = np.nan
    path = container(frame_2=stack[0], frame_10=stack[1])
    recording = open_recording(path, channels=3)
    assert "Pooled 2 variables" in recording.notes[0]
    assert "row 0 of frame_10" in recording.warnings[0]
    assert np.array_equal(whole(path, channels=3), np.delete(samples, np.s_[20:30], axis=1))


def test_pooling_variables_of_unlike_names_warns(container, samples):
    assert "--variable" in open_recording(container(signal=samples, noise=samples), channels=3).warnings[0]


def test_one_variable_a_channel(container, samples, whole):
    path = container(ch0=samples[0], ch1=samples[1], ch2=samples[2])
    with pytest.raises(InputError, match="--variable"):
        whole(path, channels=3)
    assert np.array_equal(whole(path, channels=3, variables="ch*"), samples)


def test_variables_named_i_and_q_are_one(container, samples, whole):
    assert np.array_equal(whole(container(I=samples.real, Q=samples.imag), channels=3), samples)


def test_fields_of_structures_and_cells_are_variables(tmp_path, samples, whole):
    cells = np.empty(2, object)
    cells[:] = [samples[:, :5], samples[:, 5:15]]
    savemat(tmp_path / "a.mat", {"run": {"iq": samples, "name": "roof"}, "c": cells})
    assert np.array_equal(whole(tmp_path / "a.mat", variables="run.iq"), samples)
    assert np.array_equal(whole(tmp_path / "a.mat", channels=3, variables="c{2}"), samples[:, 5:15])


def test_a_cut_off_mat_keeps_its_whole_variables(tmp_path, samples):
    path = tmp_path / "a.mat"
    savemat(path, {"frame1": samples, "frame2": samples})
    path.write_bytes(path.read_bytes()[:-50])
    recording = open_recording(path, channels=3)
    assert (recording.length, "cut off" in recording.warnings[0]) == (40, True)


def test_a_hermitian_matrix_is_a_covariance(container, samples):
    r = samples @ samples.conj().T / 40
    recording = open_recording(container(R=r), channels=3)
    assert recording.covariance == pytest.approx(r)
    with pytest.raises(InputError, match="no frames"):
        recording.frames()
    with pytest.raises(InputError, match="not Hermitian"):
        open_recording(container(R=samples @ samples.T), layout="covariance")


def test_frames_written_as_npy_are_one_matrix_to_numpy(tmp_path, samples):
    path = write_recording(tmp_path / "a.npy", (Frame(part) for part in np.hsplit(samples, 4)))
    assert np.array_equal(np.load(path), samples)


@pytest.mark.parametrize("names", [("rx_I", "rx_Q"), ("Idata", "Qdata"), ("xr", "xi"), ("sig_real", "sig_imag")])
def test_parts_are_joined_whatever_else_their_names_hold(container, samples, whole, names):
    path = container(**dict(zip(names, (samples.real, samples.imag), strict=True)), a=samples[:, :1], fs=1e6)
    assert np.array_equal(whole(path, channels=3), samples)
    assert np.array_equal(whole(path, channels=3, variables=names[::-1]), samples)
    assert open_recording(path, channels=3).notes[1] == "Ignored variables a, fs."


@pytest.mark.parametrize("steering", [1, 5])
def test_a_small_complex_variable_is_not_preferred_to_large_real_ones(container, samples, steering):
    with pytest.raises(InputError, match="--variable"):
        open_recording(container(one=samples.real, two=samples.imag, a=samples[:, :steering]), channels=3)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_pairs_may_have_an_axis_of_their_own(npy, samples, whole, axis):
    path = npy(np.stack([samples.real, samples.imag], axis))
    assert np.array_equal(whole(path, channels=3, pairs="re-im"), samples)


def test_records_are_read_by_the_names_of_their_fields(tmp_path, samples, whole):
    np.save(tmp_path / "a.npy", np.rec.fromarrays([samples.imag, samples.real], names="q,i"))
    assert np.array_equal(whole(tmp_path / "a.npy", channels=3), samples)


def test_plain_hdf5_keeps_its_axes(tmp_path, samples, whole):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/iq"] = samples[:, :3]
    assert np.array_equal(whole(tmp_path / "a.h5", layout="rows"), samples[:, :3])


def test_octave_text_under_the_name_of_a_mat(saved, samples, whole):
    numbers = "".join(f" ({z.real},{z.imag})\n" for z in samples.ravel(order="F").tolist())
    text = "# name: fs\n# type: scalar\n1000000\n\n\n# name: x\n# type: complex matrix\n# ndims: 3\n 3 40 1\n" + numbers
    assert np.array_equal(whole(saved(text, "a.mat"), channels=3), samples)
    with pytest.raises(InputError, match="x is damaged or cut off"):
        open_recording(saved(text[:-60], "a.mat"), channels=3)
