"""The short table and the plot of each type that is a `doakit.shown.Shown`."""
