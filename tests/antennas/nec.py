"""Five dipoles on a circle, with or without a mast, as nec2c's method of moments sees them."""

import re
import subprocess

import numpy as np

from doakit import Array
from doakit.array import SPEED_OF_LIGHT

FREQUENCY = 433.92e6
CIRCLE = Array.circular(5, 0.35).at_frequency(FREQUENCY)
WAVELENGTH = SPEED_OF_LIGHT / FREQUENCY


def far_fields(folder, mast, frequency=FREQUENCY, elevations=(0,), step=1):
    """Each element's response, (5, elevations, azimuths from 0°): by reciprocity, its far field when it is fed."""
    wires = [(x, y, 0.47, 0.002, 11) for x, y, _ in CIRCLE.positions] + [(0.15, 0.55, 1.5, 0.008, 31)] * mast
    cards = ["CE"]
    for tag, (x, y, length, radius, segments) in enumerate(wires, 1):
        ends = np.array([x, y, -length / 2, x, y, length / 2]) * WAVELENGTH
        cards.append(f"GW {tag} {segments} {' '.join(f'{end:.6f}' for end in ends)} {radius}")
    cards += ["GE 0", *(f"LD 4 {tag} 6 6 50 0" for tag in range(1, 6)), f"FR 0 1 0 0 {frequency / 1e6} 0"]
    for tag in range(1, 6):
        cards += [f"EX 0 {tag} 6 0 1 0", *(f"RP 0 1 {360 // step} 1000 {90 - up} 0 0 {step}" for up in elevations)]
    (folder / "in.nec").write_text("\n".join([*cards, "EN", ""]))
    subprocess.run(["nec2c", "-i", "in.nec", "-o", "out.txt"], cwd=folder, check=True, timeout=120)
    rows = re.findall(r"(?:LINEAR|RIGHT|LEFT) +(\S+) +(\S+) +\S+ +\S+$", (folder / "out.txt").read_text(), re.M)
    magnitude, phase = np.array(rows, float).T
    return (magnitude * np.exp(1j * np.radians(phase))).reshape(5, len(elevations), -1)


def received(rng, responses, snr, samples):
    """Snapshots of independent sources with these responses, (M, sources). The SNR is that of the mean element."""

    def gaussian(rows):
        return rng.standard_normal((rows, 2 * samples)).view(complex) / np.sqrt(2)

    responses = responses / np.sqrt(np.mean(np.abs(responses) ** 2, axis=0))
    return responses @ gaussian(responses.shape[1]) + 10 ** (-snr / 20) * gaussian(len(responses))


def swept(rng, responses, snr=20, samples=1024):
    """The principal vector of a recording from each direction, with an arbitrary gain and phase."""
    recordings = [received(rng, column[:, None], snr, samples) for column in responses.T]
    vectors = np.array([np.linalg.eigh(x @ x.conj().T)[1][:, -1] for x in recordings]).T
    return vectors * np.exp(rng.normal(size=len(recordings)) + 2j * np.pi * rng.random(len(recordings)))
