"""Beam patterns and their metrics, along the horizon or over the whole sky."""

from doakit.pattern.factor import array_factor, levels
from doakit.pattern.metrics import Metrics, measure

__all__ = ["Metrics", "array_factor", "levels", "measure"]
