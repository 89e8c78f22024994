import base64
import math
from html.parser import HTMLParser

import numpy as np
import pytest

from doakit import __version__
from doakit.sim import Scenario
from doakit.study import sweep
from doakit.study.intervals import Interval
from doakit.view import wording
from doakit.view.figure import new_figure
from doakit.view.report import write_report
from doakit.view.sweep import plot_sweep, sweep_sections
from doakit.view.table import Table


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def test_a_report_stands_alone_and_keeps_text_as_text(tmp_path):
    text = '<script>"a" & b</script>'
    sections = {text: [text, Table([text], [[text]]), new_figure()[0]]}
    write_report(tmp_path / "report.html", text, sections, {"seed": 42, "scene": {text: text, "at": np.arange(2)}})
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags
    assert page.texts.count(text) == 7
    assert {"seed", "42", "scene.at", "[0, 1]", __version__, np.__version__} <= set(page.texts)
    (picture,) = page.links
    assert base64.b64decode(picture.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("over", "figures"),
    [({}, 1), ({"method": ["music", "capon"]}, 1), ({"snapshots": range(10, 90, 10), "snr": range(7)}, 2)],
)
def test_any_sweep_can_be_reported(tmp_path, over, figures):
    scenario = Scenario(array="ula:4:0.5", method="music", sources=[{"azimuth": 5}])
    result = sweep(scenario, over, trials=2, workers=1)
    write_report(tmp_path / "report.html", "Sweep", sweep_sections(result), result.settings)
    assert len(Page(tmp_path / "report.html").links) == len(plot_sweep(result)) == figures


def test_cells_never_round_a_failure_away():
    assert wording.percent(Interval(0.99999, 0.9999, 1.0)) == "99.999% (99.99 to 100)"
    assert wording.percent(-0.031) == "−3.1%"
    assert wording.duration(Interval(1.234e-5, 1.2e-5, 1.3e-5)) == "12.3 µs (12.0 to 13.0)"
    assert wording.degrees(math.nan) == wording.MISSING
