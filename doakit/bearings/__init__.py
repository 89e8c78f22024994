"""The one route from frames to readings, and what follows from readings."""
