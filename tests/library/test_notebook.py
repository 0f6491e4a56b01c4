"""A result's figure and summary."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest

import rankmend
from tests import operators
from tests.planted import low_rank, observe

matplotlib.use("agg")


def test_series_with_their_fills_and_labels_as_text():
    values = observe(low_rank((120, 6), 1), gaps=0.1, noise=0.01)[0]
    values[:30, 2], values[50, 2] = np.nan, 99
    names = ["a", "b", r"<b>$\broken$", "d", "e", "f"]
    result = rankmend.recover(pd.DataFrame(values, pd.date_range("2026-01-01", periods=120), names), rank=1)
    (default := result.plot()).savefig(io.BytesIO())
    assert len(default.axes) == 4 and all(panel.get_position().height > 0.15 for panel in default.axes)
    figure = result.plot([names[2]])
    figure.savefig(io.BytesIO())
    (panel,), changed = figure.axes, np.isnan(values[:, 2]) | (values[:, 2] == 99)
    _, fills, outliers = panel.lines
    np.testing.assert_allclose(fills.get_ydata(), result.matrix()[changed, 2])
    assert list(outliers.get_xdata()) == [np.datetime64("2026-02-20")] and panel.get_ylim()[1] < 20
    summary = result._repr_html_()
    assert "&lt;b&gt;$" in summary and f"{result.column_errors[2, 0]:.3g}" in summary
    with pytest.raises(rankmend.InputError, match="columns"):
        result.plot(["z"])


def test_a_film_and_a_saved_result():
    film = rankmend.recover(operators.scan()[1], col_operator={"fourier": (48, 48)})
    np.testing.assert_allclose(film.plot().axes[0].images[0].get_array(), np.abs(film.matrix()[0]).reshape(48, 48))
    rankmend.save_result(rankmend.recover([[1, 2], [2, None], [3, 6]]), saved := io.BytesIO())
    loaded = rankmend.load_result(io.BytesIO(saved.getvalue()))
    assert len(loaded.plot().axes) == 2 and "not measured" in loaded._repr_html_()
