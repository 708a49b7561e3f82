"""Bad input exits 2, says where and why, and loses nothing."""

import numpy as np
import pytest
from by_hand import REFERENCE, light_curve

import bayesline as bl

GOOD = light_curve([0, 1, 2, 3], [400, 500, 300], detected=0)
MODEL = (REFERENCE / "sigmoid.toml").read_text()


def changed(column, value, row=1):
    frame = GOOD.astype({column: object})
    frame.loc[row, column] = value
    return frame


def assert_refused(run, *words):
    assert (run.status, run.out) == (2, "")
    assert all(word in run.err for word in words), run.err
    assert "Traceback" not in run.err


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (GOOD.drop(columns="angle"), ["missing column 'angle'"]),
        (changed("counts", np.nan), ["row 3", "'counts'"]),
        (changed("t_stop", "inf"), ["row 3", "'t_stop'", "finite"]),
        (changed("counts", "many"), ["row 3", "'counts'", "many"]),
        (changed("counts", -3), ["row 3", "'counts'", "negative"]),
        (GOOD.assign(counts=[12.5, 3.1, 8.2]), ["row 3", "'counts'", "background-subtracted"]),
        (changed("t_start", 0.5), ["row 3", "'t_start'", "overlaps", "row 2"]),
        (changed("t_stop", 1), ["row 3", "'t_stop'", "not after"]),
        (changed("angle", 21), ["row 3", "'angle'", "conflicts"]),
        (changed("detected", 1), ["row 3", "'detected'", "conflicts"]),
        (changed("detected", 2), ["row 3", "'detected'"]),
        (GOOD.assign(band_width=0), ["row 2", "'band_width'"]),
        (GOOD.assign(detected=1, angle=100), ["row 2", "'detected'", "allows none", "max_angle"]),
        (GOOD.rename(columns={"detected": "detection"}), ["'detection'", "Rename"]),
        (GOOD[:0], ["no rows"]),
        (GOOD[["burst"]].assign(m=0.5), ["row 3", "'burst'", "twice"]),
        (GOOD[["burst"]][:1].assign(m=1.5), ["row 2", "'m'"]),
        (GOOD[["burst"]][:1].assign(m=0, detected=1), ["row 2", "allows no detection"]),
    ],
)
def test_a_bad_survey(cli, tmp_path, frame, words):
    frame.to_csv(tmp_path / "bad.csv", index=False)
    assert_refused(cli("fit", tmp_path / "bad.csv", "--json"), "bad.csv", *words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (MODEL.replace('"uniform"', '"power_law"\nb = 1'), ["below 1", "diverges"]),
        (MODEL.replace('"uniform"', '"exponential"\nb = 0'), ["above 0"]),
        (MODEL.replace('"uniform"', '"exponential"'), ["needs b"]),
        (MODEL.replace("snr50", "snr_50"), ["'snr_50'", "Did you mean 'snr50'"]),
        (MODEL.replace("[persistence]", "[persistance]"), ["Did you mean 'persistence'"]),
        (MODEL + '\n[burst]\ndetectors = "all"', ["'all'"]),
        (MODEL.replace("kind =", "kind"), ["not valid TOML"]),
        ("format_version = 99\n" + MODEL, ["Upgrade"]),
    ],
)
def test_a_bad_model(cli, tmp_path, text, words):
    (tmp_path / "bad.toml").write_text(text)
    assert_refused(
        cli("fit", "batse-gb880205", "--model", tmp_path / "bad.toml"), "bad.toml", *words
    )


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("M = 2\ndetections = 3", "exceeds"),
        ("M = -1\ndetections = 0", "at least"),
        ("M = 2", "needs"),
    ],
)
def test_a_bad_summary(cli, tmp_path, text, word):
    (tmp_path / "bad.toml").write_text(text)
    assert_refused(cli("fit", tmp_path / "bad.toml"), "bad.toml", word)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ("fit batse-gb88025", "Did you mean 'batse-gb880205'"),
        ("fit batse-gb880205 --level 95", "such as 0.95"),
        ("fit batse-gb880205 --level nan", "finite"),
        ("fit batse-gb880205 --prior beta:1", "beta:A,B"),
        ("fit batse-gb880205 --prior log_uniform:0", "above 0"),
        ("fit batse-gb880205 --sample --seed -1", "seed"),
        ("fit batse-gb880205 --sample --chains 0", "chains"),
        ("fit batse-gb880205 --constant-c 1 2", "needs light curves"),
        ("fit simulated-batse --constant-c 2 1", "highest c"),
        ("fit simulated-batse --threads 0", "threads"),
        ("fit batse-gb880205 --table x.xlsx", ".csv or .tex"),
        ("consistency ginga-gb880205 batse-gb880205 --prior-odds 0", "prior odds"),
        ("scan simulated-batse --vary snr=3", "Did you mean 'snr50'"),
        ("scan simulated-batse --vary snr50=high", "must be a number"),
        ("forecast simulated-batse --odds 10", "needs a goal"),
        ("show simulated-batse", "cannot be read"),
    ],
)
def test_bad_arguments(cli, arguments, word):
    assert_refused(cli(*arguments.split()), word)


def test_an_input_is_never_overwritten(cli, tmp_path):
    for option, name in (("--out", "survey.nc"), ("--table", "survey.csv")):
        bl.save_survey(GOOD, path := tmp_path / name)
        before = path.read_bytes()
        assert_refused(cli("fit", path, option, f"{tmp_path}/./{name}"), "is an input")
        assert path.read_bytes() == before


def test_messages_name_what_would_be_accepted(cli, tmp_path):
    summary = tmp_path / "summary.toml"
    summary.write_text("bursts = 3")
    assert_refused(cli("fit", summary), "Choose from: M, detections")
    summary.write_text(f"M = {10**400}\ndetections = 0")
    assert_refused(cli("fit", summary), "M is too large")
    assert_refused(cli("fit", "batse-gb880205", "--level", 1), "at most 0.99999999, not 1")
    assert_refused(cli("fit", "~no-such-user/bursts.csv"), "no such file")


def test_a_table_does_not_replace_the_result_under_another_spelling(cli, tmp_path):
    (tmp_path / "r.csv").symlink_to(tmp_path / "r.nc")
    run = cli("fit", "batse-gb880205", "--out", tmp_path / "r.nc", "--table", tmp_path / "r.csv")
    assert_refused(run, "named twice")


def test_a_simulation_that_could_not_be_loaded(cli, tmp_path):
    run = cli("simulate", "--bursts", 1, "--bins", 200_001, "--out", tmp_path / "survey.csv")
    assert_refused(run, "bins must be at most 200000")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fit batse-gb880205 --out ~nobody-at-all/x.nc", "no such home"),
        ("show ~nobody-at-all/x.nc", "no such home"),
        ("demo --out ~nobody-at-all/demo", "no such home"),
        ("report batse-gb880205 --out ~nobody-at-all/x.html", "no such home"),
        (f"fit batse-gb880205 --out {'x' * 300}.nc", "cannot be written"),
        ("fit batse-gb880205 --out x.csv", "name it .nc"),
        ("reduce simulated-batse --out x.csv", "name it .nc"),
        ("scan simulated-batse --vary persistence=exponential", "exponential:B"),
    ],
    ids=lambda text: text[:45],
)
def test_a_request_that_cannot_be_met_writes_nothing(cli, tmp_path, monkeypatch, command, cause):
    monkeypatch.chdir(tmp_path)
    run = cli(*command.split())
    assert run.status == 2 and cause in run.err
    assert not list(tmp_path.iterdir())
