"""The simulated bursts hold what their truth table says, in memory and as files."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesline as bl
from bayesline.instruments.reading import read_spectra
from bayesline.lines.simulated import BIN_WIDTH, LIVE, draw_interval, simulated_bursts


@pytest.mark.parametrize(
    ("law", "density"),
    [
        (bl.Uniform(), lambda tau: 1.0),
        (bl.Exponential(0.5), lambda tau: np.exp(-0.5 * tau)),
        (bl.PowerLaw(0.5), lambda tau: tau**-0.5),
    ],
)
def test_lines_last_as_the_law_says_and_start_anywhere(law, density):
    random, span = np.random.default_rng(1), 10.0
    start, stop = np.transpose([draw_interval(random, law, span) for _ in range(600)])
    grid = span * np.linspace(0, 1, 60) ** 2
    lines = np.array([integrate.quad(lambda t: (span - t) * density(t), 0, x)[0] for x in grid])
    assert stats.kstest(stop - start, lambda x: np.interp(x, grid, lines / lines[-1])).pvalue > 0.01
    assert stats.kstest(start / (span - stop + start), "uniform").pvalue > 0.01


def net_counts(burst):
    return (burst.counts - LIVE * BIN_WIDTH * burst.background[:, None]).sum(axis=0)


@pytest.mark.parametrize(
    ("line", "change"), [("absorption:100,20,0.7", np.expm1(-0.7)), ("emission:100,20,25", 0.5)]
)
def test_a_line_changes_only_its_own_time_and_by_its_strength(line, change):
    plain, lined = (
        list(simulated_bursts(8, f, line=line, brightness=1000, seed=2)) for f in (0, 1)
    )
    seen = []
    for without, burst in zip(plain, lined, strict=True):
        assert without.line is None and without.window == burst.window
        centre = burst.responses[0].within((93, 107))
        usual, own = (net_counts(each)[:, centre].sum(axis=1) for each in (without, burst))
        covered = np.diff(np.clip(burst.edges, *burst.interval)) / BIN_WIDTH
        assert (np.abs(own - usual)[covered == 0] < 6 * np.sqrt(usual[covered == 0] + 300)).all()
        seen += list((own / usual - 1)[(covered > 0.999) & (usual > 2e4)])
        assert not np.isin(burst.interval, burst.edges).any()
    # The resolution and the Compton shelf fill in a tenth or so.
    assert np.median(seen) == pytest.approx(0.88 * change, rel=0.08)


def test_the_share_with_a_line_and_the_scatter_of_the_lines():
    drawn = simulated_bursts(200, 0.7, energy_scatter=0.3, strength_scatter=0.5, duration=1)
    truth = pd.DataFrame([each.truth() for each in drawn])
    assert stats.binomtest(truth.has_line.sum(), 200, 0.7).pvalue > 0.01
    lines = truth[truth.has_line]
    assert stats.kstest(np.log(lines.energy / 60) / 0.3, "norm").pvalue > 0.01
    assert stats.kstest(np.log(lines.strength / -0.7) / 0.5, "norm").pvalue > 0.01
    assert np.allclose(lines.sigma, 0.1 * lines.energy)


def test_the_files_hold_the_same_bursts_as_memory(cli, tmp_path):
    command = "simulate", "--spectra", tmp_path, "--bursts", 2, "--f", 1, "--seed", 5, "--json"
    assert cli(*command).json["lines"] == 2
    truth = pd.read_csv(tmp_path / "truth.csv", comment="#")
    for burst, row in zip(simulated_bursts(2, 1, seed=5), truth.itertuples(), strict=True):
        assert (row.burst, row.strength) == (burst.name, -0.7)
        assert (row.t_start, row.t_stop) == pytest.approx(burst.interval)
        spectra = read_spectra(tmp_path / burst.name / f"{burst.name}_d1.pha")
        during = (spectra.t_start > -0.5) & (spectra.t_stop < burst.edges[-1] + 0.5)
        assert np.array_equal(spectra.counts[during], burst.counts[1])
        assert np.allclose(spectra.response_at(0).area, burst.responses[1].area)
        assert (spectra.instrument, spectra.angle) == ("SIMULATED", burst.responses[1].angle)
    assert cli(*command).status == 0  # the same bursts may be written again


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "either --out"),
        (["--out", "a.csv", "--spectra", "s"], "either --out"),
        (["--spectra", "s", "--f", 1, "--line", "emission:5000,500,100"], "cannot show a line"),
        (["--spectra", "s", "--f", 2], "f must be"),
        (["--spectra", "."], "holds notes.txt"),
        (["--spectra", "notes.txt"], "not a writable folder"),
    ],
)
def test_bad_requests_write_nothing(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    run = cli("simulate", *arguments)
    assert run.status == 2 and cause in run.err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    "arguments",
    [
        ["--out", "a.csv", "--line", "absorption:60,6,1"],
        ["--out", "a.csv", "--model", "gb870303"],
        ["--spectra", "s", "--line", "absorption:60,6,1"],
        ["--spectra", "s", "--bins", 4],
    ],
)
def test_an_option_without_effect_is_named(cli, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    run = cli("simulate", "--bursts", 1, *arguments)
    assert run.status == 0 and f"{arguments[2]} has no effect" in run.err


def test_an_uncertain_model_is_simulated_at_its_centre_with_a_warning():
    model = bl.load_model("gb880205")
    uncertain = model.replace(snr50={"median": 7.0, "sigma": 0.5})
    with pytest.warns(bl.BayeslineWarning, match="central values .* snr50"):
        survey = bl.simulate_survey(40, f=1, model=uncertain)
    central = bl.simulate_survey(40, f=1, model=model.replace(snr50=7.0))
    assert [b.detected for b in survey.bursts] == [b.detected for b in central.bursts]
