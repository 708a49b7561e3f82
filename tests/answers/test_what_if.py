"""Scans, sensitivity and forecasts."""

import math

import by_hand
import numpy as np
import pandas as pd
import pytest

import bayesline as bl
from bayesline.answers import scan as scans

FRAME = by_hand.random_survey(11, bursts=4, bins=10, detectors=2)
FRAME["e_low"] = np.where(FRAME.detector == "d0", 12.0, 22.0)


def test_thresholds_by_hand_from_one_pass(monkeypatch):
    passes = []
    one_pass = scans.scan_piece
    monkeypatch.setattr(scans, "scan_piece", lambda *given: passes.append(1) or one_pass(*given))
    scan = bl.scan_thresholds(FRAME, snr50=[12, 2, 7], max_e_low=[5, 15, 25])
    assert len(passes) == 8  # one for each detector of each burst
    for cutoff in (15, 25):
        usable = FRAME[FRAME.e_low <= cutoff].groupby("burst")
        seen = [[by_hand.spectra(rows) for _, rows in b.groupby("detector")] for _, b in usable]
        for threshold in (2, 7, 12):
            point = scan.sel(max_e_low=cutoff, snr50=threshold)
            M = sum(max(gamma[snr >= threshold].sum() for snr, gamma in burst) for burst in seen)
            assert point.M.item() == pytest.approx(M, rel=1e-12)
            assert point.bursts_above == sum(max(s.max() for s, _ in b) >= threshold for b in seen)
    assert not scan.M.sel(max_e_low=5).any()


@pytest.mark.parametrize("name", ["gb880205", "gb880205-step"])
@pytest.mark.parametrize("detectors", ["best", "any"])
@pytest.mark.parametrize("law", [bl.PowerLaw(0.5), bl.CustomPersistence(lambda t: np.exp(-t))])
def test_thresholds_agree_with_one_reduction_each(name, detectors, law):
    model = bl.load_model(name).replace(detectors=detectors, persistence=law, angle_slope=0.3)
    scan = bl.scan_thresholds(FRAME, model, snr50=[3, 9], max_e_low=[15, 25])
    each = [
        [bl.reduce(FRAME, model.replace(snr50=s, max_e_low=e)).M for s in (3, 9)] for e in (15, 25)
    ]
    np.testing.assert_allclose(scan.M, each, rtol=1e-11)


def test_a_grid_is_labelled():
    laws = [bl.Uniform(), bl.Exponential(1)]
    scan = bl.scan(FRAME[FRAME.detector == "d0"], snr50=[4, 7, 9], persistence=laws)
    assert scan.M.dims == ("snr50", "persistence")
    bursts = by_hand.best_spectra(FRAME[FRAME.detector == "d0"], kind="exponential", b=1)
    M = sum(by_hand.sigmoid(snr, angle, 4) @ gamma for snr, gamma, angle, _ in bursts)
    assert scan.M.sel(snr50=4, persistence="Exponential(b=1.0)").item() == pytest.approx(M)


def test_a_grid_point_that_cannot_produce_the_data():
    scan = bl.scan(FRAME.assign(detected=1), "gb880205-step", snr50=[1, 1000])
    assert scan.exact_log_evidence[1] == -np.inf
    assert list(np.isnan(scan.exact_upper_limit)) == [False, True]


def test_sensitivity_changes_one_assumption_at_a_time():
    table = bl.sensitivity(FRAME, "gb880205-step", versus="ginga-gb880205").to_dataframe()
    assert set(table.assumption) == {"baseline", "persistence", "prior", "snr50", "angle_slope"}
    uniform = table[table.assumption != "prior"]
    assert uniform.M.nunique() == len(uniform)
    np.testing.assert_allclose(uniform.upper_limit, 1 - 0.05 ** (1 / (uniform.M + 1)), rtol=1e-9)
    factor = 5.4 * 6.4 * (uniform.M + 1) / ((uniform.M + 5.4) * (uniform.M + 6.4))
    np.testing.assert_allclose(uniform.log_bayes_factor, np.log(factor), rtol=1e-8)


def test_sensitivity_of_a_summary_varies_only_the_prior():
    cases = bl.sensitivity("ginga-gb880205", versus="batse-gb880205").cases
    assert [case.assumption for case in cases] == ["baseline", "prior", "prior"]
    assert [case.probability for case in cases] == pytest.approx([5.4 / 25.4] * 3)


def test_a_forecast_in_closed_form():
    table = pd.DataFrame({"burst": list("abcd"), "m": [0.1, 0.2, 0.3, 0.4], "detected": 0})
    result = bl.forecast(table, limit=0.05, versus="ginga-gb880205", odds=10, prior_odds=2)
    assert result.limit.more_bursts == math.ceil((math.log(0.05) / math.log(0.95) - 2) / 0.25)
    M = 1 + 0.25 * np.arange(10_000)
    against = (M + 5.4) * (M + 6.4) / (5.4 * 6.4 * (M + 1)) / 2
    assert result.odds.more_bursts == np.argmax(against > 10)
    assert result.odds.now == pytest.approx(against[0])


def test_goals_that_are_met_or_out_of_reach():
    assert bl.forecast("batse-gb880205", limit=0.5).limit.more_bursts == 0
    result = bl.forecast("batse-gb880205", prior="log_uniform:0.01", limit=0.005)
    assert result.limit.more_bursts is None and "no number of such bursts" in repr(result)


def test_a_survey_that_cannot_follow_the_model_is_named():
    result = bl.sensitivity("ginga-gb880205", versus="simulated-batse", vary={"snr50": [5]})
    assert result["M"].values.tolist() == [5.4, 5.4]
    assert any("ginga-gb880205 has no light curves, so its M" in note for note in result.notes)


def test_a_reduced_survey_cannot_bring_in_a_second_model_unremarked():
    rows = bl.simulate_survey(6).to_dataframe()
    early = rows.burst.astype(str) < "sim0004"
    reduced = bl.reduce(rows[early], "gb870303")
    for ask in (
        lambda: bl.consistency(reduced, rows[~early]),
        lambda: bl.sensitivity(reduced, versus=rows[~early], vary={}),
        lambda: bl.forecast(reduced, versus=rows[~early], odds=0.01),
    ):
        with pytest.warns(bl.BayeslineWarning, match="different models"):
            assert any("different models" in note for note in ask().notes)
