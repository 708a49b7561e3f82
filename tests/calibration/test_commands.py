"""The commands in sequence, their refusals, and the analysis that runs the whole chain."""

import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesline as bl

FORMAT_1 = Path(__file__).parent / "format1"
RESPONSE = "gbm/bn080916009/glg_cspec_n3_bn080916009_v07.rsp"
FIT = "--chi2-line 193 --channels 200 --continuum-parameters 4"
CANDIDATE = f"significance --chi2-continuum 197 {FIT}"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_without_a_line_serves_significance_and_inject(cli, mission_data):
    inject = ["inject", mission_data / RESPONSE, "--fixed-shape", "--threshold", 0.05, "--json"]
    inject += ["--snr", 8, 12, "--seed", 1, "--line"]
    null = cli(*inject, "absorption:30,3,1", "--no-line", "--trials", 399, "--out", "null.csv").json
    values = np.sort(pd.read_csv("null.csv")["delta_chi2"])
    assert null["false_positives"] == (values > stats.chi2.isf(0.05, 1)).sum()
    assert null["calibrated_threshold"] == pytest.approx(values[-20])

    answer = cli(*f"{CANDIDATE} --line-parameters 1 --null null.csv --json".split()).json
    assert answer["simulated"] == pytest.approx(((values >= 4).sum() + 1) / 400)
    assert answer["simulated_low"] < stats.norm.sf(2) < answer["simulated_high"]

    measured = ["--null", "null.csv", "--trials", 10]
    weaker = cli(*inject, "absorption:30,3,0.2", *measured)
    assert weaker.json["delta_chi2_threshold"] == pytest.approx(values[-20])
    assert "another search" not in weaker.err
    assert "another search (absorption:30,3,1)" in cli(*inject, "emission:90,3,9", *measured).err


def test_significance_writes_latex(cli):
    assert cli(*f"{CANDIDATE} --line-parameters 2 --out p.tex".split()).status == 0
    text = Path("p.tex").read_text()
    assert r"\begin{tabular}" in text
    assert f"${np.exp(-2):.5f}$" in text


def test_calibrate_writes_a_model_that_fit_takes_and_a_plot(cli):
    command = "--out toy.toml --plot toy.svg --angle-slope 0 --draws 100 --seed 1 --json"
    answer = cli("calibrate", FORMAT_1 / "injections.csv", *command.split()).json
    model = bl.load_model("toy.toml")
    assert (model.instrument, model.band) == ("TOY", (25, 35))
    assert (model.detectability.snr50, answer["angle_slope"]) == (answer["snr50"], 0)
    assert "Fraction detected" in Path("toy.svg").read_text()
    survey = bl.simulate_survey(3).to_dataframe().assign(angle=20.0, e_low=8.0)
    survey.to_csv("survey.csv", index=False)
    fitted = cli("fit", "survey.csv", "--model", "toy.toml")
    assert fitted.status == 0
    assert "The model's uncertainty" in fitted.out


@pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")
def test_a_model_keeps_the_detector_that_it_was_measured_on(mission_data):
    """This detector's channels start at 25.33 keV, just above the end of the fitted range."""
    batse = mission_data / "batse"
    injections = bl.inject(batse / "her_drm_1_907.fits", "absorption:60,6,1", trials=200, seed=1)
    model = bl.calibrate(injections, seed=1, draws=100).model
    survey = bl.ingest(batse / "her_bfits_1_907.fits")
    assert bl.fit(survey, model).M == bl.fit(survey, model.replace(max_e_low=1000)).M > 0


def test_the_plot_scales_each_angle_onto_one_curve():
    """The sample holds the expected counts of snr50 5, width 0.2 and slope 0.8 at two angles."""
    ax = bl.plot.calibration(bl.load_result(FORMAT_1 / "calibration.nc"))
    assert [bars.get_label() for bars in ax.containers] == ["θ = 0°", "θ = 60°"]
    for line in [bars[0] for bars in ax.containers] + [ax.lines[-1]]:
        x, y = (np.array(values, dtype=float) for values in line.get_data())
        np.testing.assert_allclose(y, stats.logistic.cdf(x, 5, 1), atol=0.01)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("significance --chi2-continuum 218", "also chi2_line"),
        (f"significance --chi2-continuum 100 {FIT} --line-parameters 3", "swapped"),
        (f"significance --chi2-continuum nan {FIT} --line-parameters 3", "finite"),
        (f"{CANDIDATE} --line-parameters 3 --null injections.csv", "--no-line"),
        (f"{CANDIDATE} --line-parameters 1 --null null.csv", "3 free line parameters"),
        (f"{CANDIDATE} --line-parameters 3 --null null.csv --out null.csv", "is an input"),
        (f"{CANDIDATE} --line-parameters 3 --out p.xlsx", ".csv, .nc or .tex"),
        ("significance significance.csv --channels 100", "has a column channels"),
        ("inject null.csv --line absorption:30,3,1 --out injections.csv", "not a FITS file"),
        ("inject missing.rsp --line absorption:30,3,1", "missing.rsp"),
        ("inject missing.rsp --line 30", "unknown line"),
        ("inject missing.rsp --line absorption:30,3,1 --exposure 0", "exposure"),
        ("inject missing.rsp --line absorption:30,3,1 --out table.fits", ".csv, .nc or .tex"),
        ("calibrate null.csv --out calibrated.toml", "row 2"),
        ("calibrate significance.csv", "snr"),
        ("calibrate injections.csv --out injections.csv", "is an input"),
        ("calibrate injections.csv --plot fit.txt", ".png"),
        ("calibrate injections.csv --band 50 300", "is for the band"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(cli, tmp_path, command, cause):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    run = cli(*command.split(), "--json")
    assert (run.status, run.out) == (2, "")
    assert cause in run.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")
def test_the_analysis_runs_the_whole_chain(mission_data, monkeypatch, capsys):
    script = str(Path(__file__).parents[2] / "analyses" / "gbm_calibrated.py")
    monkeypatch.setattr(sys, "argv", [script, str(mission_data), "--out", ".", "--quick"])
    runpy.run_path(script, run_name="__main__")
    assert "not searched for lines" in capsys.readouterr().out
    assert bl.load_model("gbm-harmonic.toml").instrument == "GBM-NaI"

    # A separate maximum-likelihood fit of each response agrees with the sampled model.
    np.testing.assert_allclose(pd.read_csv("gbm-responses.csv")["ratio"], 1, atol=0.15)
    # A weak line's Δχ² grows as (depth · SNR)², so half the depth needs about twice the SNR.
    snr50 = pd.read_csv("gbm-variants.csv", index_col="variant")["snr50"]
    assert snr50["depths 0.35"] / snr50["as above"] == pytest.approx(2, rel=0.2)
    # Most of M comes from spectra that are sure to show a line, so L is close to (1 − f)^M.
    result = bl.load_result("gbm-fit.nc")
    assert 2 < result.M < 5
    assert result.exact.upper_limit == pytest.approx(stats.beta.ppf(0.95, 1, result.M + 1), 0.01)
