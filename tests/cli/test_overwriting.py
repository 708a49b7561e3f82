"""Without --force, a command replaces only an earlier output of the same kind."""

import shutil
from pathlib import Path

import pytest
import typer.main
from by_hand import REFERENCE

import bayesline as bl
from bayesline.cli.main import app
from bayesline.storage.file_kinds import Kind, kind_of

GINGA = "ginga-gb880205"
BURSTS = "burst,m,detected,survey\n00105,0.41,0,mine\n"
FITS = "SIMPLE  =                    T".ljust(2880)
PAPER = "\\documentclass{article}\n\\begin{tabular}{l}\n\\hline\n"
CANDIDATE = "--chi2-continuum 99 --chi2-line 80 --channels 90 --continuum-parameters 4 "
CANDIDATE += "--line-parameters 3"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_kept_until_forced(cli, words, path, why):
    before = Path(path).read_bytes()
    run = cli(*words.split())
    assert run.status == 2 and all(word in run.err for word in (path, why, "--force")), run.err
    assert Path(path).read_bytes() == before
    assert not list(Path().rglob("*.part"))
    assert cli(*words.split(), "--force").status == 0
    assert Path(path).read_bytes() != before


@pytest.mark.parametrize(
    ("words", "path", "content"),
    [
        (f"fit {GINGA} --out", "spectrum.pha", FITS),
        (f"fit {GINGA} --table", "bursts.csv", BURSTS),
        (f"fit {GINGA} --table", "paper.tex", PAPER),
        ("simulate --bursts 2 --out", "bursts.csv", BURSTS),
        (f"significance {CANDIDATE} --out", "bursts.csv", BURSTS),
    ],
)
def test_a_users_own_file_is_kept(cli, words, path, content):
    Path(path).write_text(content)
    assert_kept_until_forced(cli, f"{words} {path}", path, "not a file that this bayesline writes")


@pytest.mark.parametrize(
    ("first", "second", "path", "held"),
    [
        ("simulate --bursts 2 --out", f"fit {GINGA} --out", "a.nc", "a survey"),
        ("simulate --bursts 2 --out", f"fit {GINGA} --table", "a.csv", "a survey"),
        (f"fit {GINGA} --out", "simulate --bursts 2 --out", "a.nc", "a stored result"),
    ],
)
def test_output_of_another_kind_is_kept(cli, first, second, path, held):
    assert cli(*first.split(), path).status == 0
    assert_kept_until_forced(cli, f"{second} {path}", path, held)


def test_a_write_protected_result_is_kept_even_behind_a_link(cli):
    bl.compare(GINGA).save("r.nc")
    Path("r.nc").chmod(0o444)
    Path("link.nc").symlink_to("r.nc")
    assert_kept_until_forced(cli, f"fit {GINGA} --out link.nc", "link.nc", "write-protected")


def test_a_file_whose_name_the_command_chooses_is_kept(cli):
    Path("sim").mkdir()
    words = "simulate --spectra sim --bursts 1"
    assert cli(*words.split()).status == cli(*words.split()).status == 0
    Path("sim/truth.csv").write_text(BURSTS)
    assert_kept_until_forced(cli, words, "sim/truth.csv", "exists")


def test_the_refusal_comes_before_the_work(cli):
    Path("page.html").write_text("<!DOCTYPE html><p>My own page")
    assert "--force" in cli("report", "no-such-survey", "--out", "page.html").err


@pytest.mark.parametrize("name", ["t.csv", "t.tex"])
def test_any_result_replaces_an_earlier_one_and_an_empty_file(cli, name):
    Path(name).touch()
    Path("b.csv").write_text(BURSTS)
    for words in ("fit b.csv", "rank b.csv", f"consistency {GINGA} b.csv", "sensitivity b.csv") * 2:
        run = cli(*words.split(), "--out", "r.nc", "--table", name)
        assert run.status == 0, run.err


def test_force_does_not_replace_an_input(cli):
    Path("b.csv").write_text(BURSTS)
    run = cli("rank", "b.csv", "--table", "b.csv", "--force")
    assert (run.status, Path("b.csv").read_text()) == (2, BURSTS)


def test_python_replaces_what_it_is_told_to(cli):
    Path("r.nc").write_text(FITS)
    assert cli("fit", GINGA, "--out", "r.nc").status == 2
    bl.fit(GINGA).save("r.nc")
    assert bl.load_result("r.nc").M == 5.4


def test_models_and_summaries_are_told_apart():
    bl.save_model("gb880205", "model.toml")
    bl.save_survey(GINGA, "summary.toml")
    shutil.copy(REFERENCE / "sigmoid.toml", "own.toml")
    kinds = [kind_of(name) for name in ("model.toml", "summary.toml", "own.toml")]
    assert kinds == [Kind.MODEL, Kind.SURVEY, None]


def test_every_command_that_writes_has_force():
    commands = typer.main.get_command(app).commands
    lacking = {name for name, each in commands.items() if each.params[-1].opts != ["--force"]}
    assert lacking == {"fetch", "presets"}
