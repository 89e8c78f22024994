"""What the tests of live sources share: a scene, a hand-driven sender, and child processes."""

import json
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from threading import Thread

import numpy as np
import pytest
import zmq

from doakit import DoakitError, hw
from doakit.hw.links.adi import import_adi
from doakit.sim import Scenario, Simulator

SCENE = Path(__file__).parents[2] / "sim" / "two-sources-4ch.toml"
TRUTH = [-20.0, 25.0]
ARRAY = "ula:4:0.5"
PATIENT = {"timeout": 60, "retry": 60}
ZEROMQ, IIOD, KRAKEN = "tcp://127.0.0.1:0", "ip:127.0.0.1:0", "kraken://127.0.0.1:0"
KRAKEN2 = "kraken2://127.0.0.1:0"


@pytest.fixture
def adi(require):
    try:
        return import_adi()
    except DoakitError:
        return require(False, "libiio")


def scene(*sources, array=ARRAY, **keys):
    listed = [source if isinstance(source, dict) else {"azimuth": source} for source in sources]
    return Scenario(array=array, sources=listed, **keys)


def interleaved(scenario, snapshots):
    """A scene's samples in the order of the wire."""
    return Simulator(scenario).frame(snapshots).samples.T.ravel()


def readings(address, count, *, notices=None, options=None, **settings):
    notify = None if notices is None else notices.append
    with hw.open_source(address, notify=notify, **(PATIENT | settings)) as source:
        return list(islice(hw.find_bearings(source, **(options or {})), count))


def assert_bearings(found, truth=TRUTH, tolerance=0.5):
    """Readings or JSON lines, of which there must be some, each with just the true bearings."""
    assert found
    for one in found:
        azimuth = one["azimuth"] if isinstance(one, dict) else one.result.azimuth
        np.testing.assert_allclose(azimuth, truth, atol=tolerance, rtol=0)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return outcome


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def sender(messages, *, push=False):
    """Send messages, each bytes or a list of parts, once somebody listens. Yields the address."""
    with zmq.Context() as context, context.socket(zmq.PUSH if push else zmq.XPUB) as port:
        port.linger = port.sndhwm = 0
        number = port.bind_to_random_port("tcp://127.0.0.1")
        ended = []

        def send():
            while not ended and not port.poll(50, zmq.POLLOUT if push else zmq.POLLIN):
                pass
            for message in () if ended else messages:
                port.send_multipart(message if isinstance(message, list) else [message])

        thread = Thread(target=send)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{number}"
        finally:
            ended.append(True)
            thread.join()


class Child:
    """A program whose output is gathered while it runs."""

    def __init__(self, *command, **options):
        self.process = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
        )
        self.out, self.err = [], []
        self._readers = [
            Thread(target=self._gather, args=pair)
            for pair in ((self.process.stdout, self.out), (self.process.stderr, self.err))
        ]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _gather(pipe, lines):
        with pipe:
            lines.extend(pipe)

    @property
    def lines(self):
        return [json.loads(line) for line in list(self.out) if line.endswith("\n")]

    def wait_for(self, condition):
        """The condition's first true value. The program ending before that is a failure."""
        wait_until(lambda: condition() or self.process.poll() is not None, 240)
        outcome = condition()
        assert outcome, "".join(self.err)
        return outcome

    def said(self, words):
        return next((line for line in list(self.err) if words in line), None)

    def end(self, signal=None):
        if signal is not None:
            self.process.send_signal(signal)
        status = self.process.wait(240)
        for reader in self._readers:
            reader.join()
        return status

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.end()


def doakit(*arguments, **options):
    return Child(sys.executable, "-m", "doakit", *arguments, **options)
