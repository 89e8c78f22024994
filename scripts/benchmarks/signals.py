"""Finding signals: accuracy, false alarms, speed against SciPy's FFT, a live stream, and a large file."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.fft

import doakit
from doakit.files import write_recording
from doakit.hw import Emulator
from doakit.signals.band import Band, Channel
from doakit.sim import Scenario

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT))
from tests.signals.scenes import WIDTH, band, channels, heard, scored, source  # noqa: E402

MOST_FFTS, MOST_MEGABYTES = 4.0, 500


def accuracy() -> bool:
    passed = True
    for count, snr, frames in ((20, (10, 10), 25), (20, (0, 0), 50), (20, (-5, -5), 25), (100, (0, 50), 15)):
        found, invented, over_bound, covered = scored(count, snr, range(100, 100 + frames))
        print(
            f"{count} signals at {snr[0]} to {snr[1]} dB, {count * frames} in all: {found:.1%} found, {invented} "
            f"invented, RMSE {over_bound:.2f} times the bound, {covered:.1%} within 1.96 std"
        )
        passed &= found >= 0.99 and over_bound <= 1.15 and 0.92 <= covered <= 0.98
    return passed


def noise() -> bool:
    passed, flaws = True, {"dc": 0, "noise_bandwidth": 2e6, "noise_slope": 6, "errors": {"noise": 1.5}}
    for length, frames in ((2**12, 1000), (2**15, 500), (2**18, 200)):
        scenes = (heard(samples=length, seed=seed, **flaws if seed % 2 else {}) for seed in range(frames))
        alarms = sum(bool(doakit.find_signals(frame)) for frame in scenes)
        print(f"Noise alone, {length} samples: a signal in {alarms} of {frames} frames")
        passed &= alarms <= frames / 100
    return passed


def speed() -> bool:
    frame, channel = channels(0, 20, (0, 10), 2**20)[0], Channel(Band(1e5, WIDTH))
    interleaved = replace(frame, samples=np.asfortranarray(frame.samples))
    jobs = {
        "scipy.fft": lambda: scipy.fft.fft(frame.samples.reshape(5, -1, 1024)),
        "find_signals": lambda: doakit.find_signals(frame),
        "the same, interleaved": lambda: doakit.find_signals(interleaved),
        "one chosen band": lambda: channel.push(frame),
    }
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(12):
        for name, job in jobs.items():
            began = time.thread_time()
            job()
            best[name] = min(best[name], time.thread_time() - began)
    for name, seconds in best.items():
        print(f"{name}: {1e3 * seconds:.1f} ms, {seconds / best['scipy.fft']:.2f} passes of the FFT")
    return best["find_signals"] <= MOST_FFTS * best["scipy.fft"]


def run(*arguments: object) -> tuple[list[dict], float]:
    """The command's JSON lines in brief, each with its resident and its peak megabytes, and its processor time."""
    command, lines = [sys.executable, "-m", "doakit", *map(str, arguments), "--signals", "--json"], []
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        for line in map(json.loads, process.stdout or ()):
            sizes = re.findall(r"(VmRSS|VmHWM):\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            memory = {name: int(size) * 1024 / 1e6 for name, size in sizes}
            lines.append({"signals": len(line["signals"]), "lost": line["lost_total"], **memory})
        usage = os.wait4(process.pid, 0)[2]
    return lines, usage.ru_utime + usage.ru_stime


def stream(seconds: int = 120) -> bool:
    sources = [source(17 * n - 170, 1e5 * n - 9.5e5, -15) for n in range(20)]
    scenario = Scenario(**band(*sources, dc=0))
    with Emulator(scenario, "tcp://127.0.0.1:0", wire="doakit", frame=2**16, loop=2**20) as radio:
        lines, processor = run("stream", radio.address, "--array", "uca:5:0.35", "--timeout", 60, "--seconds", seconds)
    usual = np.median([line["signals"] for line in lines])
    early, late = lines[len(lines) // 4]["VmRSS"], lines[-3]["VmRSS"]
    print(
        f"{seconds} s at 2.4 MS/s: {len(lines)} frames of {usual:.0f} signals, "
        f"{lines[-1]['lost']} lost, {processor / seconds:.0%} of a core, {early:.0f} MB early and {late:.0f} MB late"
    )
    return not lines[-1]["lost"] and late < 1.1 * early


def file(gigabytes: int = 4) -> bool:
    frame = channels(0, 20, (0, 10), 2**18)[0]
    with tempfile.TemporaryDirectory() as folder:
        count = round(gigabytes * 1e9 / frame.samples.nbytes)
        path = write_recording(Path(folder) / "x.sigmf-meta", (replace(frame, start=n * 2**18) for n in range(count)))
        (line,), processor = run("estimate", path)
    print(f"{gigabytes} GB with 20 signals: {line['signals']} found in {processor:.0f} s and {line['VmHWM']:.0f} MB")
    return line["VmHWM"] < MOST_MEGABYTES and line["signals"] >= 20


if __name__ == "__main__":
    parts = {part.__name__: part for part in (file, stream, speed, accuracy, noise)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Some of {', '.join(parts)}. By default all.")
    results = [parts[name]() for name in parser.parse_args().parts or parts]
    sys.exit(not all(results))
