"""Antennas that are not isotropic: element patterns, and responses fitted to a measurement."""
