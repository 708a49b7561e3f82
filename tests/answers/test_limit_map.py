"""`map` on searches whose limits have closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from written_map import ENERGIES, STRENGTHS, with_map
from written_search import WHOLE, search_of

import bayesline as bl
from bayesline.report import map_plots

STORED = Path(__file__).parent / "format1"


def perfect(**columns):
    """Twenty bursts that exclude every line at the first energy, and are blind at the second."""
    log_bayes = np.zeros((20, 2, len(STRENGTHS)))
    log_bayes[:, 0] = -1000
    return log_bayes, {"m": np.array([[1.0], [0]])} | columns


def test_the_command_gives_the_limits_of_perfect_and_of_blind_bursts(cli, tmp_path):
    log_bayes, columns = perfect()
    with_map(log_bayes, **columns).save(search := tmp_path / "search.nc")
    files = ["--out", tmp_path / "map.nc", "--table", tmp_path / "map.csv"]
    printed = cli("map", search, "--prior", "jeffreys", "--level", 0.9, "--json", *files).json
    points = pd.DataFrame(printed["points"])
    seen = points["energy"] == ENERGIES[0]
    assert_allclose(points["upper_limit"], stats.beta.ppf(0.9, 0.5, 0.5 + 20 * seen), rtol=1e-6)
    assert_allclose(points["lower_limit"], stats.beta.ppf(0.1, 0.5, 0.5 + 20 * seen), rtol=1e-5)
    assert_allclose(points["M"], 20 * seen)
    assert (points["informative"] == seen).all() and not points["favoured"].any()
    area = points["strength"].abs() * points["energy"] * 0.250663
    assert_allclose(points["equivalent_width"], area, rtol=1e-5)
    assert ((points["kind"] == "absorption") == (points["strength"] < 0)).all()
    assert "21 of the 42 points the data say nothing" in " ".join(printed["notes"])
    assert bl.load_result(tmp_path / "map.nc").to_dict() == printed
    assert_allclose(pd.read_csv(tmp_path / "map.csv")["upper_limit"], points["upper_limit"])


def test_the_persistence_law_weighs_long_lines_against_brief_ones():
    """One burst excludes a line that lasts all through it, so L = 1 − w f."""
    search = with_map(np.full((1, 1, len(STRENGTHS)), -1000.0), brief=0)
    # Eq. 10 for b = 1/s: start in the first half second of two, and end in the last.
    brief = (1 - np.exp(-0.5)) ** 2 * np.exp(-1) / (np.exp(-2) + 1)
    for law, w in ((None, WHOLE), ("exponential:1", brief)):
        limit = (1 - np.sqrt(1 - 0.95 * w * (2 - w))) / w
        assert_allclose(bl.limit_map(search, persistence=law)["upper_limit"], limit, rtol=1e-6)


def test_a_burst_counts_once():
    log_bayes, columns = perfect(digest=[f"{index % 5}" for index in range(20)])
    result = bl.limit_map(with_map(log_bayes, **columns))
    assert_allclose(result["upper_limit"][0], 1 - 0.05 ** (1 / 6), rtol=1e-6)


def test_the_bursts_that_decide_a_point_are_named():
    log_bayes, columns = perfect(flags=["pile_up"] * 2 + [""] * 18)
    log_bayes[7, 0, 3] = log_bayes[:2, 0, 15] = 1000
    with pytest.warns(bl.BayeslineWarning, match="decide"):
        result = bl.limit_map(with_map(log_bayes, **columns))
    lone, pair = (result.dataset.isel(energy=0, strength=index) for index in (3, 15))
    assert lone["decided_by"] == "b0007"
    assert lone["limit_without_one"] == pytest.approx(stats.beta.ppf(0.95, 1, 20))
    assert pair["limit_without_flagged"] == pytest.approx(stats.beta.ppf(0.95, 1, 19))
    assert lone["log_bayes_factor"] > 900 and pair["favoured"]
    notes = " ".join(result.notes)
    before, after = stats.beta.ppf(0.95, [2, 1], 20)
    assert "Without burst b0007" in notes and f"from {before:.3g} to {after:.3g}" in notes
    assert "flagged bursts b0000 (pile_up), b0001 (pile_up)" in notes


@pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")
def test_a_line_s_side_lobes_are_not_favoured():
    """Absorption at one energy, with weaker emission 1.5 times and 6.8 times as high."""
    log_bayes = np.full((10, 12, len(STRENGTHS)), -5.0)
    log_bayes[:4, 1, 3], log_bayes[:4, [3, 11], 15] = 40, 15
    result = bl.limit_map(with_map(log_bayes))
    assert np.argwhere(result["favoured"].values).tolist() == [[1, 3], [11, 15]]
    assert "At 1 more point" in " ".join(result.notes)


def test_the_figure_colours_only_what_the_data_tell(tmp_path):
    log_bayes, columns = perfect()
    result = bl.limit_map(with_map(log_bayes, **columns))
    for panel, count in zip(map_plots.limit_map(result), (8, 13), strict=True):
        hatching, mesh = panel.collections[:2]
        assert hatching.get_hatch()
        assert_allclose(mesh.get_array().compressed(), [1 - 0.05 ** (1 / 21)] * count, rtol=1e-6)
    blind = bl.limit_map(with_map(0 * log_bayes[:, :1], 0))
    for panel in map_plots.limit_map(blind, quantity="M"):
        assert panel.collections[1].get_array().mask.all()


def test_a_model_without_effect_draws_a_warning():
    with pytest.warns(bl.BayeslineWarning, match="no effect"):
        bl.limit_map(with_map(perfect()[0]), "gb880205", persistence="exponential:1")


def test_bad_input_is_named(cli, tmp_path):
    log_bayes = perfect()[0]
    with_map(log_bayes).save(search := tmp_path / "search.nc")
    search_of([0.0]).save(tmp_path / "bare.nc")
    log_bayes[3, 1, 2] = np.nan
    with_map(log_bayes).save(tmp_path / "nan.nc")
    for arguments, cause in [
        (["map", "simulated-batse"], "holds no search"),
        (["map", tmp_path / "bare.nc"], "has no map"),
        (["map", tmp_path / "nan.nc"], "NaN"),
        (["map", search, "--plot", tmp_path / "map.gif"], ".png"),
        (["map", search, "--out", search], "is an input"),
        (["population", search, "--draws", 10**9], "at most"),
        (["population", search, "--chains", 101], "at most"),
        (["population", search, "--kind", "emision"], "emission"),
        (["population", search, "--range", 500, 900], "no energy"),
    ]:
        run = cli(*arguments)
        assert run.status == 2 and cause in run.err, run.err


@pytest.mark.parametrize("name", ["limit_map", "population"])
def test_stored_results_open_whole(name):
    """The samples are of toy bursts. Never remake them."""
    result = bl.load_result(STORED / f"{name}.nc")
    assert "bursts" in repr(result).splitlines()[0]
    with xr.open_datatree(STORED / f"{name}.nc") as stored:
        xr.testing.assert_identical(result.to_datatree(), stored)
