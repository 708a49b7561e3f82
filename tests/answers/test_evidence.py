"""f from a search or a table of Bayes factors, against closed forms and plain integrals."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.special import betaln
from written_search import LINE, WHOLE, search_of

import bayesline as bl

F = np.linspace(0, 1, 200_001)
LOGS = np.array([-4.0, -1.5, -0.2, 0.0, 0.7, 2.5])


def table(log_bayes, **columns):
    names = [f"b{index:04d}" for index in range(len(log_bayes))]
    return pd.DataFrame({"burst": names, "log_bayes_factor": log_bayes} | columns)


def product(log_bayes):
    return np.prod([1 - F + F * math.exp(each) for each in log_bayes], axis=0)


def limit_of(likelihood):
    below = cumulative_trapezoid(likelihood, F, initial=0)
    return np.interp(0.95 * below[-1], below, F)


def said(result, words):
    return [note for note in result.notes if words in note]


@pytest.mark.parametrize(("prior", "a"), [("uniform", 1), ("jeffreys", 0.5), ("beta:3,3", 3)])
def test_logs_of_a_thousand_are_certain_yeses_and_noes(prior, a):
    exact = bl.fit(table([1000.0] * 3 + [-1000.0] * 17), prior=prior).exact
    assert exact.upper_limit == pytest.approx(stats.beta(a + 3, a + 17).ppf(0.95), rel=1e-8)
    assert exact.log_evidence == pytest.approx(3000 + betaln(a + 3, a + 17) - betaln(a, a))


def test_a_search_gives_the_product_for_its_line_or_its_family(tmp_path, cli):
    search_of(LOGS).save(path := tmp_path / "search.nc")
    for words, logs in ((["--line", "Absorption: 60.0,6,.7"], LOGS), ([], LOGS / 2)):
        found = cli("fit", path, *words, "--json").json
        assert found["exact"]["upper_limit"] == pytest.approx(limit_of(product(logs)), rel=1e-6)
        assert found["line"] == (LINE if words else None)
        assert (LINE if words else "default family") in found["f_means"]
        assert found["f_means"] in found["notes"]
        assert found["f_means"] in cli("fit", path, *words).out
    refused = cli("fit", path, "--line", "absorption:61,6,0.7")
    assert refused.status == 2 and LINE in refused.err


def test_the_persistence_law_reweights_long_and_brief_lines():
    search = search_of([3.0], brief=[-2.0])
    model = bl.load_model().replace(persistence=bl.Exponential(2))

    def whole(g):  # lines from the first half second to the last
        return (g(2) - 2 * g(1.5) + g(1)) / g(2)

    exponential = whole(lambda x: math.exp(-2 * x) - 1 + 2 * x)
    for choice, share in (
        ({}, WHOLE),
        ({"persistence": "exponential:2"}, exponential),
        ({"model": model}, exponential),
        ({"model": model, "persistence": "power_law:0.5"}, whole(lambda x: x**1.5)),
    ):
        expected = math.log(share * math.exp(3) + (1 - share) * math.exp(-2))
        assert bl.reduce(search, line=LINE, **choice).log_bayes_factor == pytest.approx([expected])


@pytest.mark.parametrize(
    ("candidate", "of_line", "of_family"),
    [
        ({}, 1, 1),
        ({"energy": 64.0, "strength": -0.4}, 1, 1),
        ({"strength": 0.7}, 0, 1),
        ({"energy": 120.0}, 0, 1),
        ({"strength": -0.05}, 0, 1),
        ({"harmonic": 1.0}, 0, 1),
        ({"energy": 5000.0}, 0, 0),
    ],
)
def test_a_detection_counts_only_for_the_type_that_it_matches(candidate, of_line, of_family):
    search = search_of([0.0, 0.0], detected=[1, 0], **candidate)
    for line, count in ((LINE, of_line), (None, of_family)):
        result = bl.fit(search, line=line, likelihood="detections")
        assert result.detections == count
        assert bool(said(result, "Not counted as detections")) == (not count)


def test_evidence_that_another_type_of_line_explains_is_named(tmp_path):
    """Twelve bursts favour the absorption, but emission lines fit them far better."""
    search = search_of([20.0] * 12 + [-50.0] * 3, strength=0.7)
    search.groups["evidence"]["family_log_bayes"][:12] = 40
    with pytest.warns(bl.BayeslineWarning, match="another type.* 12 bursts, b0000 .emission at 60"):
        bl.save_survey(bl.reduce(search, line=LINE), path := tmp_path / "reduced.nc")
    with pytest.warns(bl.BayeslineWarning, match="another type"):
        result = bl.fit(path)
    assert result.exact.upper_limit == pytest.approx(stats.beta(13, 4).ppf(0.95))
    (note,) = said(result, "the 12 flagged bursts")
    assert f"is {stats.beta(1, 4).ppf(0.95):.3g} " in note
    assert not said(bl.fit(search), "another type")
    search.dataset["strength"] = -search.dataset["strength"]
    assert not said(bl.fit(search, line=LINE), "another type")


def test_lines_too_brief_for_the_time_bins_draw_a_note():
    # Eq. 10 for b = 1/s: start in the first half second of two, and end in the last.
    whole = (1 - math.exp(-0.5)) ** 2 * math.exp(-1) / (math.exp(-2) + 1)
    (note,) = said(bl.fit(search_of(LOGS), persistence="exponential:1"), "single time bin")
    assert f"about {1 - whole:.0%}" in note
    for law in ("uniform", "power_law:-20"):
        assert not said(bl.fit(search_of(LOGS), persistence=law), "single time bin")
    varied = bl.sensitivity(
        search_of(LOGS), vary={"persistence": ["exponential:1", "power_law:-20"]}
    )
    assert said(varied, "Under exponential:1, most lines")


def test_compare_sets_the_three_likelihoods_side_by_side():
    m, detected = np.array([0.9, 0.6, 0.3, 0.0, 0.2, 0.8]), [0, 0, 0, 0, 0, 1]
    search = search_of(LOGS, m, detected=detected)
    found = bl.compare(search, line=LINE)
    yes_no = limit_of(F * np.prod(1 - np.outer(m[:5], F), axis=0))
    linear = limit_of(F * np.maximum(1 - 2 * F, 0))
    limits = [found.evidence.upper_limit, found.yes_no.upper_limit, found.linear.upper_limit]
    assert limits == pytest.approx([limit_of(product(LOGS)), yes_no, linear], rel=1e-5)
    assert found.limit_ratio == pytest.approx(yes_no / linear, rel=1e-5)
    assert list(found.to_dataframe()["method"]) == ["evidence", "yes_no", "linear"]
    assert found.exact == found.evidence
    assert bl.compare(search, line=LINE, likelihood="detections").exact == found.yes_no


def test_a_false_alarm_in_a_blind_burst_does_not_raise_f():
    search = search_of([0.0] * 21, [0.0] + [1.0] * 20, detected=[1] + [0] * 20)
    found = bl.fit(search, line=LINE, likelihood="detections")
    assert found.exact.upper_limit == pytest.approx(stats.beta(1, 21).ppf(0.95))


def test_a_table_with_m_counts_detections_unless_told_otherwise():
    both = table(LOGS, m=1.0, detected=0)
    assert bl.fit(both).exact.upper_limit == pytest.approx(stats.beta(1, 7).ppf(0.95))
    assert said(bl.fit(both), "--likelihood evidence")
    assert bl.fit(both, likelihood="evidence").exact == bl.fit(table(LOGS)).exact
    with pytest.raises(bl.InputError, match="no column 'm'"):
        bl.fit(table(LOGS), likelihood="detections")
    with pytest.raises(bl.InputError, match="needs a search"):
        bl.fit("batse-gb880205", likelihood="evidence")
    with pytest.raises(bl.InputError, match="log_bayes_factor"):
        bl.fit(table(LOGS).rename(columns={"log_bayes_factor": "log10_bayes_factor"}))


def test_every_command_takes_a_table_without_m(tmp_path, cli):
    table(LOGS, has_line=1).to_csv(path := tmp_path / "b.csv", index=False)
    for words in (
        ["fit"],
        ["compare"],
        ["rank"],
        ["sensitivity"],
        ["consistency", "batse-gb880205"],
    ):
        assert cli(*words, path, "--out", tmp_path / f"{words[0]}.nc").status == 0
        assert cli("show", tmp_path / f"{words[0]}.nc").status == 0
    found = cli("compare", path, "--json").json
    assert found["M"] is None and found["linear"]["upper_limit"] is None


def test_rank_gives_each_burst_s_chance_of_a_line():
    posterior = product(LOGS) / np.trapezoid(product(LOGS), F)
    bursts = bl.rank(table(LOGS)).bursts
    assert [each.log_bayes_factor for each in bursts] == list(LOGS[::-1])
    for each in bursts:
        lined = F * math.exp(each.log_bayes_factor)
        expected = np.trapezoid(posterior * lined / (1 - F + lined), F)
        assert each.line_probability == pytest.approx(expected, rel=1e-6)


def test_the_odds_use_the_evidence_and_the_probability_the_counts():
    found = bl.consistency({"M": 5, "detections": 1}, search_of(LOGS, 1.0), line=LINE)
    first, second = F * (1 - F) ** 4, product(LOGS)
    joint, own, other = (np.trapezoid(each, F) for each in (first * second, first, second))
    assert found.log_bayes_factor.separate == pytest.approx(math.log(joint / own / other), abs=1e-6)
    assert found.log_bayes_factor.blind == pytest.approx(math.log(joint / own), abs=1e-6)
    assert found.probability.exact == pytest.approx(5 / 11, rel=1e-3)
    with pytest.warns(bl.BayeslineWarning, match="Name that type with --line"):
        bl.consistency("ginga-gb880205", search_of(LOGS))
    with pytest.warns(bl.BayeslineWarning, match="share 1 burst"):
        bl.consistency(search_of([0.0], names=["a"], digest="x"), search_of([0.0], digest="x"))


def test_lines_too_weak_to_see_are_said_to_leave_the_prior():
    weak = bl.fit(search_of([0.01, -0.02, 0.005], 1e-5), prior="beta:2,5")
    assert weak.exact.upper_limit == pytest.approx(stats.beta(2, 5).ppf(0.95), rel=1e-3)
    assert "leave the prior as it was" in weak._sheet().lead[1]
    assert not said(bl.fit(search_of([-9.0] * 5)), "prior")


def test_a_burst_that_moves_the_limit_is_named_with_the_limit_without_it():
    logs, flags = [50.0] + [-50.0] * 60, ["edge"] + [""] * 60
    (note,) = said(bl.fit(search_of(logs, flags=flags), line=LINE), "Without")
    assert "b0000" in note and "flagged edge" in note
    assert f"is {stats.beta(1, 61).ppf(0.95):.3g} in place of" in note
    (note,) = said(bl.rank(table([-50.0, -50.0, -50.0, 50.0, 50.0, 0.0] + [-50.0] * 3)), "b0003")
    assert f"is {stats.beta(2, 7).ppf(0.95):.3g} in place of" in note
    assert not said(bl.fit(table([-50.0] * 60)), "Without")


def test_flagged_bursts_that_weigh_only_together_are_named_together():
    flags = ["pile_up"] * 20 + ["edge"] * 10 + [""] * 30
    (note,) = said(bl.fit(search_of([-50.0] * 60, flags=flags)), "Without")
    assert "the 20 flagged bursts" in note and f"is {stats.beta(1, 41).ppf(0.95):.3g} " in note


def test_a_burst_counts_once_by_its_name_or_its_counts():
    names = ["GRB080916009", "bn080916009", "copy", "other"]
    search = search_of([-50.0] * 4, names=names, digest=["x", "y", "x", "z"])
    rows = table([-50.0] * 4, burst=["GRB080916009", "bn080916009", "other", "other"])
    for result in (bl.fit(search), bl.fit(rows)):
        assert result.exact.upper_limit == pytest.approx(stats.beta(1, 3).ppf(0.95))
        assert said(result, "counted once")
    with pytest.raises(bl.InputError, match="twice with different values"):
        bl.fit(table([1.0, 2.0], burst=["a", "a"]))


def test_a_repeat_with_other_evidence_is_named():
    first, second = table([1000.0, -3.0]), table([0.0, -3.0])
    (note,) = said(bl.fit(bl.merge([first, second])), "different evidence")
    assert "b0000 (ln B = 1000 is used, not 0)" in note and "b0001" not in note


def test_a_table_s_other_logs_and_its_marks_for_no_flag():
    with pytest.raises(bl.InputError, match=r"natural log.*convert"):
        bl.fit(pd.DataFrame({"burst": ["a"], "log10_bayes_factor": [2.0]}))
    flags = ["0", "False", "1", "pile_up"]
    assert bl.load_survey(table([0.0] * 4, flags=flags)).flags == ("", "", "1", "pile_up")


def test_a_model_that_lends_a_search_nothing_draws_a_warning():
    brief = bl.load_model().replace(persistence=bl.Exponential(2))
    for model, law in (("gb870303", None), (brief, "uniform")):
        with pytest.warns(bl.BayeslineWarning, match="--model has no effect"):
            bl.fit(search_of(LOGS), model, persistence=law)


def test_the_notes_tell_of_lost_unbinned_and_simulated_bursts():
    lost = [{"burst": "gone", "scope": "burst"}, {"burst": "b0000", "scope": "file"}]
    result = bl.fit(search_of(LOGS[:2], left_out=lost, bin_count=[2, 1], simulated=[0, 1]))
    assert result["n_bursts"] == 2 and result.simulated
    assert said(result, "1 burst that could not be searched (gone)")
    assert said(result, "only one time bin (b0001)") and said(result, "is simulated")


def test_a_forecast_adds_bursts_as_they_would_be_without_a_line():
    # Half of these bursts would rule a line out, and the others say nothing.
    found = bl.forecast(table([-50.0, 0.0] * 10), limit=0.01).limit
    assert found.more_bursts == math.ceil(2 * (math.log(0.05) / math.log(0.99) - 11))
    # A burst that shows a line stands for one that would rule it out.
    more = bl.forecast(table([50.0, -50.0] * 5), limit=0.05).limit.more_bursts
    limits = stats.beta(6, 6 + np.array([more, more - 1])).ppf(0.95)
    assert limits[0] < 0.05 < limits[1]


def test_sensitivity_varies_the_law_the_line_and_the_likelihood(tmp_path, cli):
    search = search_of([-6.0] * 9, brief=[-1.0] * 9)
    cases = {(c.assumption, c.value): c.upper_limit for c in bl.sensitivity(search).cases}
    for case, choice in (
        (("persistence", "exponential, b = 1/s"), {"persistence": "exponential:1"}),
        (("likelihood", "detections"), {"likelihood": "detections"}),
    ):
        assert cases[case] == bl.fit(search, **choice).exact.upper_limit != cases["baseline", ""]
    search.save(path := tmp_path / "search.nc")
    found = cli("sensitivity", path, "--vary", f"line={LINE},{LINE}", "--json").json["cases"]
    assert [c["upper_limit"] for c in found[1:]] == [
        bl.fit(search, line=LINE).exact.upper_limit
    ] * 2
    assert cli("sensitivity", path, "--vary", "snr50=3").status == 2
