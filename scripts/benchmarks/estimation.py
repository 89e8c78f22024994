"""Time from snapshots to angles: doakit beside a plain NumPy baseline and doa_py.

All run on one thread unless a row says otherwise, in turn within each round. A ratio is the median over the rounds.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import scipy.linalg  # noqa: F401  Loaded now, so that the limit on threads reaches its BLAS too.
from doa_py.algorithm import music as doa_py_music
from doa_py.arrays import UniformCircularArray, UniformLinearArray
from llvmlite.binding import get_host_cpu_features
from scipy.signal import find_peaks
from threadpoolctl import threadpool_info, threadpool_limits

from doakit import Array, Estimator, synth
from doakit.cli.output import print_table

AGREEMENT = 0.06
HALF_CIRCLE, CIRCLE = np.arange(-900, 901) / 10, np.arange(-1800, 1800) / 10
ONE_METRE = 3e8  # the frequency at which doa_py's metres are wavelengths
rng = np.random.default_rng(0)


def noise(*shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def independent(array, azimuth, frames, samples):
    """Sources at 10 dB."""
    return array.steering(azimuth) @ noise(frames, len(azimuth), samples) + 0.316 * noise(frames, len(array), samples)


def highest(grid, spectrum, sources):
    peaks = find_peaks(spectrum)[0]
    return np.sort(grid[peaks[np.argsort(spectrum[peaks])[-sources:]]])


def baseline(array, grid, sources):
    steering = array.steering(grid)

    def estimate(x):
        noise_space = np.linalg.eigh(x @ x.conj().T)[1][:, :-sources]
        projection = noise_space.conj().T @ steering
        return highest(grid, 1 / (projection.real**2 + projection.imag**2).sum(axis=0), sources)

    return estimate


def doa_py(array, grid, sources):
    # Its phase sign is the opposite of doakit's, which mirrors a line's angles and turns a circle's by 180°.
    seen = -grid if isinstance(array, UniformLinearArray) else grid + 180
    return lambda x: highest(grid, doa_py_music(x, sources, array, ONE_METRE, seen), sources)


def interleaved(calls, rounds):
    """Seconds per call, a row for each round. Short calls are repeated for about 3 ms."""
    repeats = {}
    for name, call in calls.items():
        call()
        start = perf_counter()
        call()
        repeats[name] = max(1, int(3e-3 / (perf_counter() - start)))
    seconds = {name: [] for name in calls}
    for _ in range(rounds):
        for name in rng.permutation(list(calls)):
            start = perf_counter()
            for _ in range(repeats[name]):
                calls[name]()
            seconds[name].append((perf_counter() - start) / repeats[name])
    return {name: np.array(times) for name, times in seconds.items()}


def duration(seconds):
    return f"{seconds * 1e6:.3g} µs" if seconds < 0.9995e-3 else f"{seconds * 1e3:.4g} ms"


def workload(title, rivals, others, rounds, required, frames=1):
    """Print one table. `rivals` must give the baseline's angles; `others` solve another problem of the same size."""
    reference = rivals["NumPy baseline"]()
    gaps = {name: np.abs(call() - reference).max() for name, call in rivals.items()}
    seconds = interleaved(rivals | others, rounds)
    ratios = {name: np.median(seconds["NumPy baseline"] / times) for name, times in seconds.items()}
    rows = [
        (
            name,
            duration(np.median(times) / frames),
            f"{ratios[name]:.2f}×",
            f"{gaps[name]:.3f}°" if name in gaps else "",
        )
        for name, times in seconds.items()
    ]
    print_table(("", "per frame", "over the baseline", "largest difference"), rows, title)
    met = ratios["doakit music"] >= required and max(gaps[name] for name in gaps if "doakit" in name) <= AGREEMENT
    print(f"required {required}× within {AGREEMENT}°: {'met' if met else 'MISSED'}\n")
    return met


def twelve_channels():
    array, azimuth = Array.linear(12), np.arange(-30, 41, 10)
    stack = independent(array, azimuth, 4096, 100)
    paths = array.steering(azimuth).sum(axis=1, keepdims=True) * noise(4096, 1, 100) + 1.78 * noise(4096, 12, 100)
    plain, other = baseline(array, HALF_CIRCLE, 8), doa_py(UniformLinearArray(12, 0.5), HALF_CIRCLE, 8)
    music, mv_svd, auto = (Estimator(array, method, 8) for method in ("music", "mv-svd", "auto"))
    two_threads = Estimator(array, "music", 8, threads=2)
    x, y = stack[0], paths[0]
    single = workload(
        "12 channels × 100 samples, 8 sources, one call",
        {"NumPy baseline": lambda: plain(x), "doa_py": lambda: other(x), "doakit music": lambda: music(x).azimuth},
        {"doakit mv-svd": lambda: mv_svd(y), "doakit auto": lambda: auto(x)},
        rounds=200,
        required=4.5,
    )
    batch = workload(
        "The same, a batch of 4096 frames",
        {
            "NumPy baseline": lambda: np.array([plain(x) for x in stack]),
            "doa_py": lambda: np.array([other(x) for x in stack]),
            "doakit music": lambda: music.batch(stack).azimuth,
            "doakit music, 2 threads": lambda: two_threads.batch(stack).azimuth,
        },
        {"doakit mv-svd": lambda: mv_svd.batch(paths)},
        rounds=7,
        required=16,
        frames=len(stack),
    )
    return single and batch


def kraken_frame():
    array = Array.circular(5, 0.3)
    x = independent(array, [40.03], 1, 1 << 20)[0].astype(np.complex64)
    plain, other = baseline(array, CIRCLE, 1), doa_py(UniformCircularArray(5, 0.3), CIRCLE, 1)
    music, two_threads, auto = Estimator(array, "music", 1), Estimator(array, "music", 1, threads=2), Estimator(array)
    return workload(
        "A KrakenSDR frame: 5 × 1,048,576 complex64, circle, 1 source",
        {
            "NumPy baseline": lambda: plain(x),
            "doa_py": lambda: other(x),
            "doakit music": lambda: music(x).azimuth,
            "doakit music, 2 threads": lambda: two_threads(x).azimuth,
            "doakit auto, counting": lambda: auto(x).azimuth,
        },
        {},
        rounds=30,
        required=5,
    )


def verdict(ratio, required, aim):
    """`aim` lies on the better side of `required`."""
    met = (ratio - required) * (aim - required) >= 0
    return f"{ratio:.2f}", f"{required:g}", f"{aim:g}", "met" if met else "MISSED"


def targets(title, rows):
    print_table(("", "measured", "required", "aim", ""), rows, title)
    print()
    return all(row[-1] == "met" for row in rows)


def time_ratio(one, other, rounds):
    seconds = interleaved({"one": one, "other": other}, rounds)
    return np.median(seconds["one"] / seconds["other"])


def each(estimate, frames):
    """A call that goes through several frames, since some take the slow way and one frame would hide that."""
    return lambda: [estimate(x) for x in frames]


def reductions():
    rows = []
    for elements, fewer in ((12, 8), (24, 12), (32, 20)):
        full = Array.linear(elements)
        reduced = synth.reduce(full, None, elements=fewer, method="doa", field_of_view=(-60, 60)).array
        stacks = [independent(array, [-20, 5, 35], 512, 100) for array in (reduced, full)]
        pairs = [(Estimator(array), stack) for array, stack in zip((reduced, full), stacks, strict=True)]
        calls = time_ratio(*(each(auto, stack[:64]) for auto, stack in pairs), 30)
        batch = time_ratio(*(lambda auto=auto, stack=stack: auto.batch(stack) for auto, stack in pairs), 15)
        rows += [(f"{elements} to {fewer}, a call", *verdict(calls, 1, 0.8))]
        rows += [(f"{elements} to {fewer}, a batch", *verdict(batch, 0.75, 0.55))]
    return targets("auto, counting 3 sources in 100 samples: a reduced array's time over the full one's", rows)


def imperfect_arrays():
    rows = []
    for array in (Array.circular(5, 0.35), *map(Array.linear, (4, 8, 16))):
        shape = (32, len(array), 1)
        errors = 10 ** (0.5 / 20 * rng.standard_normal(shape)) * np.exp(1j * np.radians(3) * rng.standard_normal(shape))
        stack = errors * array.steering([20]) * noise(32, 1, 4096) + 0.1 * noise(32, len(array), 4096)
        plain = baseline(array, HALF_CIRCLE if array.spacing else CIRCLE, 1)
        speed = time_ratio(each(plain, stack), each(Estimator(array), stack), 15)
        rows.append((f"{'line' if array.spacing else 'circle'} of {len(array)}", *verdict(speed, 1, 3)))
    return targets("auto, counting, 4096 samples with errors of 3° and 0.5 dB: speed over the NumPy baseline", rows)


def against_reading():
    array = Array.circular(5, 0.3)
    x, auto = independent(array, [40.03], 1, 1 << 20)[0].astype(np.complex64), Estimator(array)
    # The greatest of the values as integers is the least work that touches every byte.
    ratio = time_ratio(lambda: auto(x), x.view(np.int32).max, 40)
    return targets("A KrakenSDR frame: time over one read of it", [("auto, counting", *verdict(ratio, 1.6, 1.2))])


def two_paths():
    array = Array.linear(8)
    x = (array.steering([-10, 8]) @ np.exp([0, np.radians(70) * 1j]))[:, None] * noise(100) + noise(8, 100)
    estimators = {"count given": Estimator(array, sources=2), "counting": Estimator(array)}
    seconds = interleaved({name: lambda e=estimator: e(x) for name, estimator in estimators.items()}, 100)
    rows = [(name, duration(np.median(times))) for name, times in seconds.items()]
    print_table(("", "per frame"), rows, "auto: two paths, 8 channels × 100 samples, 0 dB")
    print()


def growth():
    rows = []
    for channels in (4, 8, 16, 32, 64, 128, 256):
        array = Array.linear(channels)
        x = independent(array, [-20.03, 25.02], 1, 1024)[0]
        calls = {"plain": baseline(array, HALF_CIRCLE, 2)} | {m: Estimator(array, m, 2) for m in ("music", "auto")}
        seconds = interleaved({name: lambda call=call, x=x: call(x) for name, call in calls.items()}, 20)
        ratio = np.median(seconds["plain"] / seconds["music"])
        rows.append((str(channels), *(duration(np.median(times)) for times in seconds.values()), f"{ratio:.1f}×"))
    print_table(("channels", "baseline", "music", "auto", "music over the baseline"), rows, "1024 samples, 2 sources")
    print()


def one_off():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "small.npy")
        np.save(path, independent(Array.linear(8), [-20, 25], 1, 200)[0])
        command = [sys.executable, "-m", "doakit", "estimate", str(path), "--array", "ula:8:0.5"]
        run = partial(subprocess.run, check=True, capture_output=True)
        empty = partial(tempfile.mkdtemp, dir=folder)
        seconds = interleaved(
            {
                "first": lambda: run(command, env=os.environ | {"NUMBA_CACHE_DIR": empty()}),
                "later": lambda: run(command),
            },
            3,
        )
    first, later = (np.median(seconds[name]) for name in ("first", "later"))
    title = f"`doakit estimate` of a small file: {first:.2f} s with nothing compiled, over {later:.2f} s with all"
    return targets(title, [("first over later", *verdict(first / later, 4, 2))])


def held_to_avx2():
    """Everything again without AVX-512, if this processor has that."""
    if "NUMBA_CPU_NAME" in os.environ or not get_host_cpu_features().get("avx512f"):
        return True
    print("Held to AVX2\n", flush=True)
    limits = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    return subprocess.run([sys.executable, __file__], env=os.environ | limits).returncode == 0


if __name__ == "__main__":
    print("BLAS:", ", ".join(f"{blas['internal_api']} {blas.get('architecture', '')}" for blas in threadpool_info()))
    with threadpool_limits(1):
        met = [reductions(), imperfect_arrays(), twelve_channels(), kraken_frame(), against_reading()]
        two_paths()
        growth()
    sys.exit(0 if all([*met, one_off(), held_to_avx2()]) else 1)
