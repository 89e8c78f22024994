"""Memory and time of `doakit estimate` on large recordings, and its start-up time on a small one.

Each file is written to the temporary folder, read at a quarter of its size and in full, and deleted.
"""

import io
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

from doakit import Array, Frame
from doakit.cli.output import print_table
from doakit.files import write_recording

CHANNELS, AZIMUTH, BLOCK = 4, 20.0, 62_500
GIGABYTES, MOST_MEGABYTES, MOST_START_SECONDS = 4, 400, 2.0
TABLE_BYTES, MOST_TABLE_OVER_START = 59e6, 5.0  # so 10 s where start-up is at its limit
FRAMINGS = {"whole file": [], "--frame 4096": ["--frame", "4096"], "--frame 15625000": ["--frame", "15625000"]}


def block() -> np.ndarray:
    noise = np.random.default_rng(0).normal(size=(CHANNELS + 1, BLOCK, 2)) @ [1, 1j]
    return (0.1 * Array.linear(CHANNELS).steering([AZIMUTH]) * noise[0] + 0.01 * noise[1:]).astype(np.complex64)


def write_sigmf(folder: Path, size: float) -> Path:
    samples = block()
    return write_recording(folder / "x", [Frame(samples)] * round(size / samples.nbytes))


def write_raw(folder: Path, size: float) -> Path:
    counts = (block().T.copy().view(np.float32) * 32768).astype("<i2")
    with (folder / "x.ci16").open("wb") as file:
        file.writelines([counts] * round(size / counts.nbytes))
    return folder / "x.ci16"


def write_npy(folder: Path, size: float) -> Path:
    """Channel after channel, as np.save stores a (channels, samples) matrix: the hard order to read in blocks."""
    samples = block()
    repeats = round(size / samples.nbytes)
    header = {"descr": "<c8", "fortran_order": False, "shape": (CHANNELS, repeats * BLOCK)}
    with (folder / "x.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(row for row in samples for _ in range(repeats))
    return folder / "x.npy"


def write_table(folder: Path, size: float) -> Path:
    rows = io.StringIO()
    np.savetxt(rows, block().T.copy().view(np.float32), "%.6f", ",")
    with (folder / "x.csv").open("w") as file:
        print(*(f"ch{channel}_{part}" for channel in range(CHANNELS) for part in ("re", "im")), sep=",", file=file)
        file.writelines([rows.getvalue()] * math.ceil(size / rows.tell()))
    return folder / "x.csv"


class Cost(NamedTuple):
    seconds: float
    processor: float
    megabytes: float


def estimate(path: Path, options: list[str]) -> Cost:
    """What the command costs. Its last answer must be right."""
    command = [sys.executable, "-m", "doakit", "estimate", str(path), "--array", f"ula:{CHANNELS}", "--json", *options]
    with tempfile.TemporaryFile() as out:
        began = perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL).pid, 0)
        seconds = perf_counter() - began
        out.seek(max(0, out.tell() - 4096))
        if status or abs(json.loads(out.readlines()[-1])["azimuth"][0] - AZIMUTH) > 0.2:
            sys.exit(f"{' '.join(command)} failed or gave a wrong bearing")
    resident = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, resident / 1e6)


def main() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        small = write_npy(Path(folder), 2e6)
        estimate(small, [])  # fills Numba's cache
        start = Cost(*np.median([estimate(small, []) for _ in range(5)], axis=0))
        table = estimate(write_table(Path(folder), TABLE_BYTES), [])
    rows, peak = [], table.megabytes
    for name, write in {"SigMF cf32": write_sigmf, "raw ci16": write_raw, ".npy complex64": write_npy}.items():
        runs = []
        for size in (GIGABYTES / 4, GIGABYTES):
            with tempfile.TemporaryDirectory() as folder:
                path = write(Path(folder), size * 1e9)
                os.sync()
                runs.append({framing: estimate(path, options) for framing, options in FRAMINGS.items()})
        for framing, (seconds, processor, megabytes) in runs[1].items():
            growth = (processor - start.processor) / (runs[0][framing].processor - start.processor)
            rows.append([name, framing, f"{megabytes:.0f}", f"{seconds:.1f}", f"{growth:.1f}"])
            peak = max(peak, megabytes)
    header = ["format", "estimate", "peak MB", "seconds", "processor time over a quarter's, less start-up"]
    print_table(header, rows, f"doakit estimate on {GIGABYTES:g} GB of {CHANNELS} channels")
    print(f"Most memory: {peak:.0f} MB (limit {MOST_MEGABYTES}).")
    print(f"A 2 MB file, from start to answer: {start.seconds:.2f} s (limit {MOST_START_SECONDS:g}).")
    slower = table.processor / start.processor
    print(
        f"A table of {TABLE_BYTES / 1e6:g} MB: {table.megabytes:.0f} MB, {table.seconds:.1f} s, "
        f"{slower:.1f} times the small file's processor time (limit {MOST_TABLE_OVER_START:g})."
    )
    return peak < MOST_MEGABYTES and start.seconds < MOST_START_SECONDS and slower < MOST_TABLE_OVER_START


if __name__ == "__main__":
    sys.exit(not main())
