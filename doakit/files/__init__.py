"""Recordings, tables and settings files."""

from doakit.files.arrays import load_array
from doakit.files.opening import open_recording
from doakit.files.recording import Recording
from doakit.files.responses import write_array
from doakit.files.sigmf_writer import SigmfWriter
from doakit.files.tables import read_weights
from doakit.files.units import parse_frequency
from doakit.files.writing import write_recording

__all__ = [
    "Recording",
    "SigmfWriter",
    "load_array",
    "open_recording",
    "parse_frequency",
    "read_weights",
    "write_array",
    "write_recording",
]
