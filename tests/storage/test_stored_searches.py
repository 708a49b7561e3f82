"""Searches as stored surveys: loaded in part, saved whole, reduced and merged."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from written_search import LINE, search_of

import bayesline as bl
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.simulated import simulated_bursts
from bayesline.lines.stored.result import Search


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """The files of a search of three simulated bursts, and of two that overlap in one of them."""
    folder, settings = tmp_path_factory.mktemp("searches"), Settings(lines=(LINE,))
    records = [search_burst(b.binned(), settings) for b in simulated_bursts(3, f=0.5, line=LINE)]
    for name, own in (("all", records), ("first", records[:2]), ("second", records[1:])):
        Search.of(own, settings).save(folder / f"{name}.nc")
    return [folder / f"{name}.nc" for name in ("all", "first", "second")]


def test_a_survey_reads_only_its_groups_and_is_saved_whole(parts, tmp_path):
    survey, whole = bl.load_survey(parts[0]), bl.load_result(parts[0])
    assert set(survey.groups) == {"evidence", "clock"}
    bl.save_survey(survey, tmp_path / "copy.nc")
    assert bl.load_result(tmp_path / "copy.nc").to_datatree().equals(whole.to_datatree())
    assert bl.reduce(whole).log_bayes_factor == pytest.approx(whole["log_bayes_factor"].values)
    # The clock's edges give the stored weights again, for a law that is uniform by another name.
    again = bl.reduce(survey, persistence="power_law:0")
    assert again.m == pytest.approx(whole["m"].values, rel=1e-5)


def test_merged_searches_are_a_search_with_each_burst_once(parts, tmp_path, cli):
    run = cli("merge", *parts[1:], parts[1], "--out", tmp_path / "both.nc", "--name", "both years")
    assert run.status == 0 and "counted once" in run.err
    assert "map" in bl.load_result(tmp_path / "both.nc").groups
    found = bl.fit(tmp_path / "both.nc", line=LINE)
    assert found.exact == bl.fit(parts[0], line=LINE).exact
    assert found.simulated and found.survey == "both years"


def test_reduced_searches_keep_both_likelihoods_and_merge(parts, tmp_path):
    for index, part in enumerate(parts[1:]):
        bl.save_survey(bl.reduce(part, line=LINE), tmp_path / f"{index}.nc")
    merged = bl.merge([tmp_path / "0.nc", tmp_path / "1.nc"])
    for likelihood in ("evidence", "detections"):
        expected = bl.fit(parts[0], line=LINE, likelihood=likelihood).exact
        assert bl.fit(merged, likelihood=likelihood).exact == pytest.approx(expected)
    for wrong in ({"line": "absorption:30,3,1"}, {"persistence": "exponential:1"}):
        with pytest.raises(bl.InputError, match="give the search itself"):
            bl.fit(merged, **wrong)
    with pytest.raises(bl.InputError, match="reduce them alike"):
        bl.merge([merged, bl.reduce(parts[0])])


def test_tables_of_bayes_factors_are_saved_and_merged(tmp_path):
    for name, bursts in (("a.csv", ["x", "y"]), ("b.nc", ["y", "z"])):
        rows = {"burst": bursts, "log_bayes_factor": -1000.0, "flags": ["", "odd"]}
        bl.save_survey(pd.DataFrame(rows), tmp_path / name)
    merged = bl.merge([tmp_path / "a.csv", tmp_path / "b.nc"])
    assert list(merged.flags) == ["", "odd", "odd"]
    assert bl.fit(merged).exact.upper_limit == pytest.approx(stats.beta(1, 4).ppf(0.95))


def test_the_first_format_of_a_reduced_search_opens():
    """It holds ln B = 50, −50 and −50, with m = 1 and the first burst detected."""
    path = Path(__file__).parent / "reduced_search" / "format1.nc"
    for likelihood in ("evidence", "detections"):
        found = bl.fit(path, likelihood=likelihood)
        assert found.exact.upper_limit == pytest.approx(stats.beta(2, 3).ppf(0.95), rel=1e-4)
        assert found.line == LINE


def test_a_search_that_was_cut_or_spoilt_is_refused():
    search = search_of([0.0, 1.0])
    for broken in (
        Search(search.dataset.isel(burst=[1]), search.groups),
        Search(search.dataset.drop_vars("flags"), search.groups),
        Search(search.dataset, {}),
        search_of([0.0, np.nan]),
    ):
        with pytest.raises(bl.InputError, match="altered or damaged"):
            bl.fit(broken)
    with pytest.raises(bl.InputError, match="no burst could be searched"):
        bl.fit(Search.of([], Settings()))
    with pytest.raises(bl.InputError, match="is a result, not a survey"):
        bl.fit(bl.fit(search))
