"""docs/images/angles.png and layouts.png: how angles are counted, and where the named arrays have their elements."""

from pathlib import Path

import numpy as np

from doakit.files import load_array
from doakit.view.figure import COLOURS, new_figure, save

IMAGES = Path(__file__).parents[2] / "docs" / "images"
BLUE, RED, GREEN = COLOURS[:3]


def at(degrees, radius=1.0):
    return radius * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def arrow(axis, start, end, colour, **style):
    line = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, **style}
    axis.annotate("", end, start, arrowprops=line)


def ray(axis, degrees, text, colour="0.25", **align):
    arrow(axis, (0, 0), at(degrees), colour, linewidth=1.3)
    axis.text(*at(degrees, 1.05), text, color=colour, **{"va": "center", **align})


def arc(axis, first, last, radius, text, colour, place):
    points = at(np.linspace(first, last, 40), radius)
    axis.plot(*points[:, :-1], color=colour, linewidth=1.3)
    arrow(axis, points[:, -4], points[:, -1], colour)
    axis.text(*place, text, color=colour)


figure, (above, side, compass) = new_figure(1, 3, size=(11.0, 3.5))
above.plot(np.zeros(6), np.linspace(-0.55, 0.55, 6), "o", color=BLUE)
above.text(-0.08, -0.33, "a line\narray", color=BLUE, ha="right", va="center")
ray(above, 0, "+x, 0°\nahead")
ray(above, 90, "+y, 90°, left", ha="center", va="bottom")
ray(above, 35, "source", RED)
arc(above, 0, 35, 0.55, "azimuth 35°", RED, (0.6, 0.14))

ray(side, 0, "xy plane")
ray(side, 90, "+z, 90°, up", ha="center", va="bottom")
ray(side, 30, "source", RED)
arc(side, 0, 30, 0.55, "elevation 30°", RED, (0.6, 0.12))

ray(compass, 90, "north", ha="center", va="bottom")
ray(compass, -10, "array's +x", BLUE)
ray(compass, 25, "source", RED)
arc(compass, 90, -10, 0.3, "heading 100°", BLUE, (0.05, -0.25))
arc(compass, 90, 25, 0.75, "bearing 65°", GREEN, (0.38, 0.72))
arc(compass, -10, 25, 0.6, "azimuth 35°", RED, (0.65, 0.07))
compass.text(0.5, -0.58, "bearing = heading − azimuth", ha="center")
for axis, title in ((above, "From above"), (side, "From the side"), (compass, "On a map")):
    axis.set(xlim=(-0.45, 1.6), ylim=(-0.65, 1.25), aspect="equal", title=title)
    axis.set_axis_off()
save(figure, IMAGES / "angles.png")

figure, axes = new_figure(1, 4, size=(11.0, 3.1))
for axis, name in zip(axes, ("ula:5:0.5", "uca:5:0.35", "uca:5:0.35:cw", "ura:3x4:0.5"), strict=True):
    load_array(name).plot(axis).set(title=name, xlabel="x (wavelengths)")
save(figure, IMAGES / "layouts.png")
