"""From compass bearings to the places of their transmitters."""
