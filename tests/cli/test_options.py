"""No option is ignored in silence, no count is without a limit, and no caution is lost."""

import threading
import time

import pytest

import bayesline as bl
from bayesline import parallel

INJECT = "inject s/sim1997-0001/sim1997-0001_d0.rsp --line absorption:60,6,0.7 --trials 2"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "b.csv").write_text("burst,m,detected\na,0.4,0\nb,0.6,0\n")
    (tmp_path / "huge.toml").write_text("M = 1e12\ndetections = 1000000000\n")


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("fit b.csv", "--draws -5"),
        ("fit b.csv", "--seed 3"),
        ("fit b.csv", "--pointwise"),
        ("fit b.csv", "--force"),
        ("fit simulated-batse --constant-c 1e-8 1", "--prior jeffreys"),
        ("scan simulated-batse --thresholds --vary snr50=7", "--level 0.9"),
        ("fit b.csv", "--line absorption:60,6,0.7"),
        ("compare b.csv", "--persistence exponential:1"),
        ("compare batse-gb880205", "--model gb870303"),
        ("fit b.csv", "--model gb870303"),
        ("rank b.csv", "--top 1"),
        ("rank b.csv", "--threads 1"),
        ("forecast b.csv --limit 0.1", "--prior-odds 50"),
        ("sensitivity b.csv", "--second-model gb870303"),
    ],
)
def test_an_option_without_effect_draws_a_warning(cli, command, option):
    plain, given = (cli(*f"{command} --json {more}".split()) for more in ("", option))
    assert f"Warning: {option.split()[0]} has no effect" in given.err and not plain.err
    assert given.json | {"model": 0, "prior_odds": 0} == plain.json | {"model": 0, "prior_odds": 0}


@pytest.mark.parametrize(
    "command",
    [
        "fit b.csv --sample --draws 10000000000",
        "fit b.csv --sample --tune 10000000000",
        "fit b.csv --sample --chains 100000",
        "fit b.csv --sample --chains 100 --draws 1000000",
        "fit simulated-batse --threads 100000",
        "simulate --bursts 10000000000 --out s.csv",
        "simulate --bursts 10000 --bins 10000 --out s.csv",
        "simulate --bursts 10000000000 --spectra s",
        "consistency huge.toml batse-gb880205",
        "sensitivity huge.toml --versus b.csv",
        "scan simulated-batse "
        + " ".join(f"--vary {name}={'1,' * 99}2" for name in ("snr50", "width", "angle_slope")),
    ],
    ids=lambda command: command[:50],
)
def test_a_count_beyond_its_limit_is_refused(cli, command):
    run = cli(*command.split())
    assert run.status == 2 and "must be at most" in run.err


@pytest.mark.filterwarnings("ignore:.*(share|read as two)")
def test_the_second_model_serves_the_second_survey():
    first, second = bl.simulate_survey(6, seed=1, bins=4), bl.simulate_survey(9, seed=2, bins=4)
    odds = bl.consistency(first, second, second_model="gb870303").log_bayes_factor.separate
    assert odds != pytest.approx(bl.consistency(first, second).log_bayes_factor.separate)
    both = {"versus": second, "second_model": "gb870303"}
    cases = bl.sensitivity(first, vary={"snr50": [7.0]}, **both).cases
    assert [case.log_bayes_factor for case in cases] == pytest.approx([odds, odds])
    assert bl.forecast(first, odds=1e-3, **both).odds.now == pytest.approx(2.718281828**-odds)


def test_persistence_replaces_the_law_of_the_model():
    survey, model = bl.simulate_survey(6, bins=4), bl.load_model()
    expected = bl.fit(survey, model.replace(persistence=bl.PowerLaw(0.5))).exact
    assert bl.fit(survey, persistence="power_law:0.5").exact == expected != bl.fit(survey).exact


@pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")
def test_a_caution_from_reading_survives_reducing_and_merging(tmp_path):
    (tmp_path / "twice.csv").write_text("burst,m,detected\n105,0.4,0\n00105,0.4,0\n")
    bl.save_survey(bl.merge([bl.reduce("b.csv"), bl.reduce("twice.csv")]), "merged.nc")
    for result in (bl.fit("twice.csv"), bl.rank("merged.nc"), bl.forecast("merged.nc", limit=0.1)):
        assert any("two bursts" in note for note in result.notes)


def test_arrays_beyond_their_limits_are_refused():
    sizes = {"channels": 90, "continuum_parameters": 4, "line_parameters": 3}
    with pytest.raises(bl.InputError, match="candidates must be at most 500000"):
        bl.significance(chi2_continuum=[99] * 500_001, chi2_line=80, **sizes)
    with pytest.raises(bl.InputError, match="points must be at most 100000"):
        bl.scan_thresholds("simulated-batse", snr50=range(1, 30_000))


def test_threads_beyond_the_cores_are_not_started(monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 2)
    with pytest.warns(bl.BayeslineWarning, match="Only 8 of the 4000 threads"):
        counts = parallel.map_tasks(
            lambda _: time.sleep(0.001) or threading.get_ident(), range(200), label="", threads=4000
        )
    assert len(set(counts)) <= 8


@pytest.mark.parametrize("words", ["fit X", "fit b.csv --prior X", "scan b.csv --vary X"])
def test_a_message_quotes_at_most_a_line(cli, words):
    run = cli(*words.replace("X", "x" * 3000).split())
    assert run.status == 2 and len(run.err) < 300


@pytest.mark.parametrize(
    ("command", "option", "words"),
    [
        ("search s --pattern none", "--bin-width 0.5", "The bin width was not used"),
        ("search s --pattern none", "--prefer tte", "--prefer tte has no effect"),
        ("ingest s --out s.csv", "--prefer tte", "--prefer tte has no effect"),
        (f"{INJECT} --fixed-shape", "--search-range 40 80", "--search-range has no effect"),
        (INJECT, "--time 5", "--time has no effect"),
    ],
)
def test_an_option_that_the_files_have_no_use_for_draws_a_warning(cli, command, option, words):
    bl.simulate_spectra("s", 1, 0, duration=2, brightness=10)
    run = cli(*f"{command} {option}".split())
    assert run.status == 0 and f"Warning: {words}" in run.err, run.err
