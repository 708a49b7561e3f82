"""The pictures of a search, read back and set against its stored counts."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image
from report.reading import AWKWARD, curve, title

import bayesline as bl
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.simulated import simulated_bursts
from bayesline.lines.stored.result import Search
from bayesline.report.search_plots import save_plots
from bayesline.report.search_plots.saving import file_stems
from bayesline.report.search_plots.spectrum_plots import display_groups


def crosses(ax, name):
    """Return the lower and upper energies, the values and the errors of a panel's crosses."""
    x, y = (each.reshape(-1, 6) for each in curve(ax, name))
    return x[:, 0], x[:, 1], y[:, 0], y[:, 4] - y[:, 0]


def searched(*bursts):
    return Search.of([search_burst(each, Settings()) for each in bursts], Settings())


@pytest.fixture(scope="module")
def burst():
    return next(simulated_bursts(1, 0, duration=5)).binned()


def test_the_map_marks_the_line_that_was_put_in(simulated_search):
    search, truth = simulated_search.search, simulated_search.with_line
    light, plane = bl.plot.z_map(search)
    assert title(light).startswith(f"{truth.name} (simulated)\ndetected, p = ")
    binned = truth.binned()
    rate = sum(each.counts.sum(axis=1) / each.exposure[:, 0] for each in binned.detectors)
    assert_allclose(curve(light, "rate")[1][::3], rate, rtol=0.01)

    (box,), (mesh,) = plane.patches, plane.collections
    assert box.get_bbox().contains(np.mean(truth.interval), 60)
    z, corners = mesh.get_array(), mesh.get_coordinates()
    row, column = np.unravel_index(z.argmin(), z.shape)
    assert z.min() < -6 and mesh.norm.vmin == -mesh.norm.vmax == z.min()
    assert box.get_bbox().contains(*corners[row : row + 2, column : column + 2].mean(axis=(0, 1)))


def test_the_points_are_sums_of_the_exported_channels(simulated_search):
    search, name = simulated_search.search, simulated_search.with_line.name
    counts, without, fitted = bl.plot.residuals(search, name, "d1")
    table = search.residuals(name).query("detector == 'd1'")
    low, high, rate, _ = crosses(counts, "net")
    assert (low[0], high[-1]) == (table.e_low.min(), table.e_high.max())
    sums = table.assign(variance=table.error**2).groupby(np.searchsorted(high, table.e_high))
    sums = sums.sum(numeric_only=True)
    net, live = sums.counts - sums.background, table.exposure.iloc[0]
    assert_allclose(rate * (high - low) * live, net, rtol=1e-3, atol=1e-2)
    for ax, model in ((without, sums.continuum), (fitted, sums.with_line)):
        assert_allclose(crosses(ax, "residual")[2], (net - model) / sums.variance**0.5, atol=1e-3)
    at_line = (low < 60) & (high > 60)
    assert crosses(without, "residual")[2][at_line] < -3 < crosses(fitted, "residual")[2][at_line]


@pytest.mark.parametrize("expected", [0.2, 1e4])
def test_many_channels_are_joined_but_never_across_a_gap(expected):
    edges, kept = np.geomspace(10, 1e4, 2101), np.r_[:1000, 1100:2100]
    columns = {"e_low": edges[kept], "e_high": edges[kept + 1], "continuum": expected}
    columns |= {"background": 0.0, "error": expected**0.5}
    first = display_groups(xr.Dataset.from_dataframe(pd.DataFrame(columns)), [(100, 10)], True)
    sizes = np.diff([*first, len(kept)])
    assert 1000 in first and 30 < len(first) <= 131 and (sizes * expected >= 9.99).all()


def test_a_gap_in_time_is_left_empty(burst):
    later = 5.0 * (np.arange(len(burst.t_start)) >= 3)
    gapped = dataclasses.replace(burst, t_start=burst.t_start + later, t_stop=burst.t_stop + later)
    light, plane = bl.plot.z_map(searched(gapped))
    times, mesh = curve(light, "rate")[0], plane.collections[0]
    assert np.flatnonzero(np.isnan(times)).tolist() == [8]
    widths = np.diff(mesh.get_coordinates()[0, :, 0])
    assert widths[mesh.get_array().mask.all(axis=0)].sum() == pytest.approx(5, abs=1e-3)


def test_one_bin_and_fourteen_detectors(burst):
    whole = burst.summed(np.zeros(len(burst.t_start), dtype=int), np.ones(len(burst.t_start)))
    many = tuple(dataclasses.replace(whole.detectors[i % 2], name=f"n{i}") for i in range(14))
    axes = bl.plot.line_candidate(searched(dataclasses.replace(whole, detectors=many)))
    assert {title(ax).split(",")[0] for ax in axes[3::3]} == {f"n{i}" for i in range(14)}
    boxes = [ax.get_position() for ax in axes]
    assert not any(a.overlaps(b) for i, a in enumerate(boxes) for b in boxes[:i])
    assert all(box.y0 > 0 and box.x1 < 1 for box in boxes)


def test_a_burst_without_a_candidate_says_so(burst):
    search = searched(burst)
    for name in ("energy", "sigma", "strength", "t_start", "t_stop", "consistency_p"):
        search.dataset[name][:] = np.nan
    axes = bl.plot.line_candidate(search, figure=(figure := Figure()))
    assert len(axes) == 2 and not axes[1].patches
    assert "none could be fitted" in [text.get_text() for text in figure.axes[-1].texts]
    assert "nan" not in title(bl.plot.residuals(search)[0]) + title(bl.plot.strengths(search))


def test_files_stay_in_their_folder_whatever_a_burst_is_called(burst, tmp_path):
    search = searched(dataclasses.replace(burst, name=r"../$\frac$"))
    picture, table = save_plots(search, tmp_path / "plots")
    assert sorted(tmp_path.glob("*/*")) == [picture, table] and len([*tmp_path.iterdir()]) == 1
    with Image.open(picture) as image:
        assert image.width > 1000
    assert_allclose(pd.read_csv(table).counts, search.groups["spectra"]["counts"])

    names = [*AWKWARD, "bn1", "a", "A", "a/b", "a-b", "Pattern", "", "-", "x" * 300]
    stems = file_stems(names)
    assert len({"pattern", *map(str.lower, stems)}) == len(names) + 1 and "bn1" in stems
    assert all(
        stem[0].isalnum() and stem.replace("-", "").replace("+", "").isalnum() for stem in stems
    )


def test_the_shipped_pattern_shows_the_k_edge_in_percent():
    from bayesline.lines.patterns.learned import SHIPPED

    energy, offset = curve(ax := bl.plot.pattern(SHIPPED), "offset")
    assert title(ax).startswith("GBM-NaI") and 33 < energy[offset.argmax()] < 42
    assert 5 < offset.max() < 50
    assert title(bl.plot.pattern(SHIPPED, "GBM-BGO")).startswith("GBM-BGO")


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        ("z_map", ["nosuch"], "holds no burst 'nosuch'"),
        ("residuals", [None, "n9"], "not searched with a detector 'n9'"),
        ("pattern", [], "no learned pattern"),
        ("burst", ["any"], "line_candidate draws"),
        ("candidates", [], "line_candidate draws"),
        ("max_snr", [], "light curves"),
        ("thresholds", [], "light curves"),
        ("draws", [], "sample=True"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(simulated_search, plot, arguments, message):
    with pytest.raises(bl.InputError, match=message):
        getattr(bl.plot, plot)(simulated_search.search, *arguments)
