"""Figures reach the screen and the notebook."""

import matplotlib
from matplotlib import pyplot
from support import example_form

import lieseries as ls


def test_show_hands_the_figure_to_pyplot(monkeypatch):
    matplotlib.use("agg")
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append([pyplot.figure(n) for n in pyplot.get_fignums()]))
    figure = ls.plot(example_form("henon_heiles_golden", degree=5, radius=0.1))
    assert not pyplot.get_fignums()
    for _ in range(2):
        figure.show()
        pyplot.close("all")
    assert shown == [[figure], [figure]]
    assert figure._repr_png_().startswith(b"\x89PNG")
