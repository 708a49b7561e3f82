"""The analysis commands, as a script sees them."""

import subprocess
import sys

import by_hand
import pandas as pd
import pytest
from by_hand import REFERENCE

import bayesline as bl

TWO = REFERENCE / "two_detected.csv"
BLOCK = {"log_evidence", "mean", "median", "upper_limit"}


def test_the_fixed_json_keys(cli):
    fit, compare = (cli(command, TWO, "--json").json for command in ("fit", "compare"))
    assert {"M", "detections", "exact"} <= fit.keys() and "sampled" not in fit
    assert fit["exact"].keys() >= BLOCK and compare["linear"].keys() >= BLOCK
    odds = cli("consistency", "ginga-gb880205", "batse-gb880205", "--json").json
    assert odds["probability"].keys() == {"exact", "linear"}
    assert odds["log_bayes_factor"].keys() == {"separate", "blind", "no_lines"}
    assert odds["log_bayes_factor"]["no_lines"] is None
    bursts = cli("rank", "simulated-batse", "--json").json["bursts"]
    assert len(bursts) == 297 and {"burst", "detector", "m", "max_snr"} <= bursts[0].keys()
    assert [row["m"] for row in bursts] == sorted((row["m"] for row in bursts), reverse=True)


def test_real_bursts(cli, mission_data):
    run = cli("compare", mission_data / "gbm_sample.csv", "--model", "gb880205")
    assert "M = 2.6405" in run.out and "0.56097" in run.out
    assert "no detection is assumed" in run.out and "made for BATSE" in run.err


def test_the_published_figures(cli):
    assert "0.2126" in cli("consistency", "ginga-gb880205", "batse-gb880205").out
    out = cli("fit", "batse-gb880205", "--level", 0.9).out
    assert "90% upper limit (one-sided)" in out and "90% interval (equal-tailed)" in out


@pytest.mark.parametrize(
    "command",
    [
        "fit",
        "fit --constant-c 1e-8 1",
        "compare",
        "consistency ginga-gb880205",
        "rank",
        "scan --vary snr50=5,7 --vary detectors=best",
        "scan --thresholds",
        "sensitivity --vary snr50=5 --versus ginga-gb880205",
        "forecast --limit 0.5",
    ],
)
def test_a_stored_result_shows_the_same_and_says_simulated(cli, tmp_path, command):
    name, *options = command.split()
    survey, path = tmp_path / "mine.csv", tmp_path / "result.nc"
    assert cli("simulate", "--bursts", 12, "--f", 0.5, "--out", survey).status == 0
    first = cli(name, survey, *options, "--out", path)
    assert first.status == 0 and "simulated" in first.out
    assert cli("show", path).out == first.out
    assert cli("show", path, "--json").json == cli(name, survey, *options, "--json").json
    assert cli("show", path, "--table", tmp_path / "table.csv").status == 0
    assert pd.read_csv(tmp_path / "table.csv").simulated.all()
    dataset = bl.load_result(path).dataset
    for key in ("model", "prior", "seed", "input_sha256", "bayesline_version", "format_version"):
        assert key in dataset.attrs or f"first_{key}" in dataset.attrs
    for key, variable in dataset.variables.items():
        assert variable.attrs["long_name"], key
        assert "units" in variable.attrs or variable.dtype.kind in "OU", key


def test_reduce_and_merge(cli, tmp_path):
    frame = by_hand.random_survey(1, bursts=4, detected=1)
    for name, part in {"all": frame, "a": frame[:32], "b": frame[32:]}.items():
        part.to_csv(tmp_path / f"{name}.csv", index=False)
        cli(
            "reduce",
            tmp_path / f"{name}.csv",
            "--model",
            "gb870303",
            "--out",
            tmp_path / f"{name}.nc",
        )
    a, b, both = (tmp_path / f"{name}.nc" for name in ("a", "b", "both"))
    assert cli("merge", b, a, "--out", both, "--json").json["n_bursts"] == 4
    direct = cli("fit", tmp_path / "all.csv", "--model", "gb870303", "--json").json
    assert cli("fit", both, "--json").json["exact"] == direct["exact"]
    assert "was reduced with the model gb870303" in cli("fit", both, "--model", "gb880205").err
    assert "count twice" in cli("merge", both, a, "--out", tmp_path / "x.nc").err
    cli("reduce", tmp_path / "b.csv", "--out", b)
    assert "different models" in cli("merge", a, b, "--out", tmp_path / "x.nc").err


@pytest.mark.parametrize("terminal", [False, True])
def test_names_stay_text(cli, tmp_path, monkeypatch, terminal):
    names = ["[bold]x[/]", "\x1b[31mred", "=1+1", "00105", r"$\input{a}_%", "<b>"]
    table = tmp_path / "names.csv"
    pd.DataFrame({"burst": names, "m": 0.5}).to_csv(table, index=False)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal, raising=False)
    out = cli("rank", table, "--table", tmp_path / "t.tex").out
    assert "[bold]x[/]" in out and r"\x1b[31mred" in out and "\x1b[31m" not in out
    assert r"\$\textbackslash{}input\{a\}\_\%" in (tmp_path / "t.tex").read_text()
    assert "&lt;b&gt;" in bl.rank(table)._repr_html_()
    cli("rank", table, "--table", tmp_path / "t.csv")
    assert "\n=1+1" not in (tmp_path / "t.csv").read_text()
    assert set(bl.load_survey(tmp_path / "t.csv").bursts) == set(names)


def test_only_sampling_imports_pymc():
    script = (
        "import sys, bayesline as bl\n"
        "for run in (bl.fit, bl.compare, bl.rank): run('simulated-batse')\n"
        "import bayesline.cli.main\n"
        "print(sorted({'pymc', 'pytensor', 'arviz', 'matplotlib', 'astropy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_presets(cli):
    found = cli("presets", "--json").json
    assert set(found["models"]) == {"gb880205", "gb870303", "gb880205-step", "gb870303-step"}
    assert "simulated" in found["surveys"]["simulated-batse"]


def test_sensitivity_varies_the_prior(cli):
    run = cli("sensitivity", "batse-gb880205", "--vary", "prior=beta:1,9,jeffreys", "--json")
    cases = run.json["cases"]
    assert [case["value"] for case in cases] == ["", "beta:1,9", "jeffreys"]
    assert cases[1]["upper_limit"] == pytest.approx(1 - 0.05 ** (1 / 29))


def test_a_scan_over_persistence_laws_matches_separate_models(cli):
    laws = "persistence=uniform,exponential:0.3,power_law:-1"
    points = cli("scan", "simulated-batse", "--vary", laws, "--json").json["points"]
    for point, law in zip(
        points, [bl.Uniform(), bl.Exponential(0.3), bl.PowerLaw(-1)], strict=True
    ):
        model = bl.load_model().replace(persistence=law)
        assert point["M"] == bl.reduce("simulated-batse", model).M


def test_a_models_cautions_reach_the_result(cli, tmp_path):
    bl.save_model(bl.load_model().replace(cautions=["Do not use it."]), path := tmp_path / "m.toml")
    run = cli("fit", "simulated-batse", "--model", path, "--json")
    assert "Do not use it." in run.err and "Do not use it." in run.json["notes"][-1]
