import json
import os
import signal
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from doakit.cli.main import main

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")

os.environ["MPLBACKEND"] = "agg"  # examples that use pyplot open no window

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def _children_hear_signals():
    """A run in the background or under nohup ignores signals that tests send, and child processes would inherit that.

    They do not inherit a handler, so one that does nothing takes the place of ignoring.
    """
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is signal.SIG_IGN:
            signal.signal(getattr(signal, name), lambda *_: None)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def lines(self):
        """What --json printed, one object a line."""
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys):
    """Run the doakit command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which belong to other people and so are not part of the project."""
    folder = Path(os.environ.get("DOAKIT_RECORDINGS", ROOT.parent / "shared" / "recordings"))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; set DOAKIT_RECORDINGS to their folder")
    return folder


@pytest.fixture(scope="session")
def require():
    """Skip where a program is absent, except in CI, which must have them all."""

    def check(present, name):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")

    return check
