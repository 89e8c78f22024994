"""From frames to observations: the channel map, calibration, framing and the choice of a signal."""
