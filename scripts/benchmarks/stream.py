"""`doakit stream --json` over loopback ZeroMQ: endurance, the highest rate that it holds, and latency.

This process sends GNU Radio's bare vectors at the sample rate and reads the JSON lines of a separate `doakit stream`
with its default estimator. Frames sent are counted against lines read, so a loss shows wherever it happens.
"""

import argparse
import gc
import json
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from itertools import cycle
from threading import Thread

import numpy as np
import zmq

from doakit.cli.output import print_table
from doakit.sim import Scenario, Simulator

TRUTH = (-20, 25)
ARRAYS = {4: "ula:4:0.5", 5: "uca:5:0.35"}
RATES = (2.4, 5, 7.5, 10, 15, 20, 30, 40, 60, 80, 120)  # MS/s
MOST_BACKLOG = 0.1  # seconds by which sender or stream may be behind at the end of a run that counts as held


@dataclass
class Run:
    sent: int
    used: int
    latency: np.ndarray  # seconds from handing over a frame's last sample to reading its line
    behind: float
    worst_error: float
    memory: list[float]  # MB, once a second

    @property
    def held(self) -> bool:
        return self.used == self.sent and self.behind < MOST_BACKLOG


def resident_megabytes(pid: int) -> float:
    return int(subprocess.run(["ps", "-o", "rss=", "-p", str(pid)], capture_output=True, check=True).stdout) / 1000


def run(channels: int, rate: float, frame: int, seconds: float, *, watch_memory: bool = False) -> Run:
    simulator = Simulator(Scenario(array=ARRAYS[channels], sources=[{"azimuth": angle} for angle in TRUTH]))
    messages = cycle([simulator.frame(frame).samples.T.tobytes() for _ in range(max(4, 2**18 // frame))])
    count, sent_at, lines, memory = round(seconds * rate / frame), [], [], []
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.linger = 0
        address = f"tcp://127.0.0.1:{publisher.bind_to_random_port('tcp://127.0.0.1')}"
        command = ["stream", address, "--array", ARRAYS[channels], "--frame", str(frame), "--json"]
        with subprocess.Popen(
            [sys.executable, "-m", "doakit", *command], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as stream:
            reader = Thread(target=lambda: lines.extend((time.perf_counter(), line) for line in stream.stdout))
            reader.start()
            if not publisher.poll(300_000):
                stream.kill()
                sys.exit("doakit stream did not subscribe")

            def watch() -> None:
                while len(sent_at) < count:
                    memory.append(resident_megabytes(stream.pid))
                    time.sleep(1)

            watcher = Thread(target=watch if watch_memory else None)
            watcher.start()
            began = time.perf_counter()
            for number in range(1, count + 1):
                if (early := began + number * frame / rate - time.perf_counter()) > 0:
                    time.sleep(early)
                sent_at.append(time.perf_counter())
                publisher.send(next(messages), copy=False)
            watcher.join()
            while len(lines) < count and time.perf_counter() < sent_at[-1] + 2:
                time.sleep(0.01)
            stream.send_signal(signal.SIGINT)
            reader.join()
    results = [json.loads(line) for _, line in lines]
    latency = [at - sent_at[result["start"] // frame] for (at, _), result in zip(lines, results, strict=True)]
    errors = [np.abs(np.subtract.outer(TRUTH, result["azimuth"])).min(axis=1).max() for result in results]
    return Run(count, len(lines), np.array(latency), lines[-1][0] - began - count * frame / rate, max(errors), memory)


def endurance(seconds: float) -> bool:
    outcome = run(5, 2.4e6, 4096, seconds, watch_memory=True)
    settled = outcome.memory[len(outcome.memory) // 10 :]
    median, p99, worst = 1000 * np.percentile(outcome.latency, [50, 99, 100])
    rows = [
        ("frames sent, frames used", f"{outcome.sent}, {outcome.used}"),
        (
            "memory after a tenth of the run, at its end, at most",
            f"{settled[0]:.0f}, {settled[-1]:.0f}, {max(settled):.0f} MB",
        ),
        ("latency: median, 99th percentile, worst", f"{median:.2f}, {p99:.2f}, {worst:.1f} ms"),
        ("worst bearing error", f"{outcome.worst_error:.3f}°"),
    ]
    print_table(("figure", "value"), rows, f"5 channels at 2.4 MS/s in frames of 4096, for {seconds:g} s")
    return outcome.held and settled[-1] < 1.05 * settled[0]


def highest_rates(seconds: float) -> None:
    rows = []
    for frame in (4096, 65_536):
        for rate in RATES:
            outcome = run(4, rate * 1e6, frame, seconds)
            p99 = 1000 * np.percentile(outcome.latency, 99)
            rows.append(
                (
                    f"{frame}",
                    f"{rate:g}",
                    f"{outcome.sent - outcome.used}",
                    f"{p99:.2f}",
                    "yes" if outcome.held else "no",
                )
            )
            if not outcome.held:
                break
    header = ("frame", "MS/s", "frames lost", "99th percentile (ms)", "held")
    print_table(header, rows, f"4 channels, {seconds:g} s at each rate")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="length of the endurance run")
    parser.add_argument("--step-seconds", type=float, default=5, help="length of the run at each rate")
    arguments = parser.parse_args()
    gc.disable()  # a pause of this process would count as the stream's latency
    endured = endurance(arguments.seconds)
    highest_rates(arguments.step_seconds)
    sys.exit(0 if endured else "The endurance run lost frames, fell behind or grew in memory.")


if __name__ == "__main__":
    main()
