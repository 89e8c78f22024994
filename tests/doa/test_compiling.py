"""The kernels run uncompiled as they do compiled, and a cache that goes wrong costs only time."""

import json
import os
import pickle
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest

from doakit import Array, Estimator
from doakit.doa import covariance
from doakit.signals.observing import observe

JOBS = """
import pickle, sys
jobs = pickle.load(open(sys.argv[1], "rb"))
pickle.dump([job(x) for job, x in jobs], open(sys.argv[1], "wb"))
assert "numba" not in sys.modules
"""
SMALL_KERNEL = """
import numpy as np
from doakit.doa.subspace import rank_of
print(rank_of(np.array([[9.0, 1.0, 1.0]]), 100))
"""


def python(program, *arguments, preexec_fn=None, **environment):
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, preexec_fn=preexec_fn)


def test_every_kernel_gives_the_same_in_plain_python(scenes, tmp_path):
    line, circle = Array.linear(6), Array.circular(5, 0.35)
    coupled = circle.transformed(np.eye(5) + 0.2j * np.eye(5, k=1))
    errors = np.exp(0.1j * scenes.rng.standard_normal((5, 1)))
    jobs = [
        (Estimator(line), scenes.coherent(line, [-20, 25], [0, 70], samples=43)),
        (Estimator(line, "mv-svd", 2).batch, scenes.coherent(line, [-20, 25], 0, samples=20, frames=(3,))),
        (Estimator(coupled), errors * scenes.independent(coupled, [40], samples=50).astype(np.complex64)),
        (Estimator(circle, sources=1, elevation=True), scenes.independent(circle, [40], samples=3, elevation=50)),
    ]
    (tmp_path / "jobs").write_bytes(pickle.dumps(jobs))
    assert python(JOBS, tmp_path / "jobs", DOAKIT_COMPILE="never").stderr == ""
    for (job, x), plain in zip(jobs, pickle.loads((tmp_path / "jobs").read_bytes()), strict=True):
        for name in ("azimuth", "elevation", "std", "power"):
            assert getattr(plain, name) == pytest.approx(getattr(job(x), name), rel=1e-4)


def test_a_first_small_estimate_compiles_nothing(scenes, tmp_path):
    np.save(tmp_path / "x.npy", scenes.independent(Array.linear(8), [-20, 25], samples=20_000))
    program = "import sys; from doakit.cli.main import main; main(sys.argv[1:])"
    run = python(program, "estimate", tmp_path / "x.npy", "--array", "ula:8", "--json", NUMBA_CACHE_DIR=str(tmp_path))
    assert json.loads(run.stdout)["azimuth"] == pytest.approx([-20, 25], abs=0.01)
    assert not list(tmp_path.rglob("*.nbi"))


def test_compiling_is_announced_and_a_damaged_cache_is_made_anew(tmp_path):
    def compiles():
        run = python(SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
        assert (run.stdout, "Traceback" in run.stderr) == ("1\n", False)
        return "Compiling" in run.stderr

    assert compiles()
    (index,), (code,) = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    index.write_bytes(b"")
    assert compiles()
    damaged = bytearray(code.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    code.write_bytes(damaged)
    assert compiles()
    assert not compiles()


def test_a_full_disk_costs_only_the_cache(tmp_path):
    run = python(
        SMALL_KERNEL,
        NUMBA_CACHE_DIR=str(tmp_path),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        PYTHONDONTWRITEBYTECODE="1",
    )
    assert (run.stdout, "Cannot keep compiled code" in run.stderr, "Traceback" in run.stderr) == ("1\n", True, False)


def test_ctrl_c_while_compiling_ends_the_command_quietly(root, tmp_path):
    command = [sys.executable, "-m", "doakit", "stream", root / "sim/two-sources-4ch.toml"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    ) as stream:
        next(line for line in stream.stderr if "Compiling" in line)
        while stream.poll() is None:  # the first one only asks the stream to end
            stream.send_signal(signal.SIGINT)
            try:
                stream.wait(1)
            except subprocess.TimeoutExpired:
                continue
        assert "Traceback" not in stream.stderr.read()
    assert stream.returncode in (0, 130, -signal.SIGINT)


@pytest.mark.parametrize(("noise", "scale", "within"), [(1e-2, 1, 1e-6), (1e-8, 1, 1e-12), (1e-2, 1e-20, 1e-12)])
def test_long_frames_use_single_precision_only_where_it_is_harmless(scenes, noise, scale, within):
    array = Array.circular(5, 0.35)
    x = (scale * scenes.independent(array, [40], noise, 70_003)).astype(np.complex64)
    for threads in (1, 2):
        assert np.abs(observe(x, array, threads).covariance - covariance(x)).max() < within * scale**2
    x[3] = x[3].real.clip(-scale, scale) + 1j * x[3].imag.clip(-scale, scale)
    assert [warning.kind for warning in observe(x, array).warnings] == ["clipped"]
