"""Names from users' files stay text in the page, the terminal, plot labels and tables."""

import io
import os
import shlex
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import by_hand
import matplotlib as mpl
import pandas as pd
import pytest
from report.reading import AWKWARD, Page, decoded

import bayesline as bl
from bayesline import plot


def drawn_text(ax):
    """Return the figure's lines of text as rendered. Mathtext would come out in pieces."""
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image := io.BytesIO(), format="svg")
    root = ElementTree.fromstring(image.getvalue())
    return [element.text or "" for element in root.findall(".//{*}text")]


def test_in_the_page(awkward):
    page = Page(awkward.page)
    assert not page.all("script") and not page.all("i")
    assert all(image["src"].startswith("data:") for image in page.all("img"))
    assert {row[0] for row in page.rows if row[1] == "$x^$<i>"} == set(AWKWARD)
    assert page.texts("p")[0].startswith(f"From {awkward.name}, with")
    assert shlex.split(page.texts("pre")[0])[2] == f"{awkward.name}.csv"


def test_in_the_pages_images(awkward):
    for image in Page(awkward.page).all("img"):
        root = ElementTree.fromstring(decoded(image["src"]))  # a stray tag would not parse
        assert not root.findall(".//{*}script")


def test_in_exported_tables(awkward):
    latex = (awkward.folder / "tables/ranking.tex").read_text("utf-8")
    assert r"\$\textbackslash{}frac\$ & \$x\textasciicircum{}\$" in latex
    names = pd.read_csv(awkward.folder / "tables/ranking.csv").burst
    assert set(names) == {*AWKWARD[:3], "'=1+1"}


def test_in_a_pipe(awkward):
    assert f"From {awkward.name}, with" in awkward.printed


def test_in_a_terminal(cli, tmp_path, monkeypatch):
    survey = tmp_path / "s.toml"
    survey.write_text('M = 20\ndetections = 0\nname = "[bold]a[/b] :smile: \\u001b[2J"\n')
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    run = cli("report", survey, "--out", tmp_path / "r.html")
    assert r"From [bold]a[/b] :smile: \x1b[2J," in run.out and "\x1b[2J" not in run.out
    assert r"From [bold]a[/b] :smile: \x1b[2J," in Page(tmp_path / "r.html").text


@pytest.mark.skipif(os.name == "nt" or not shutil.which("bash"), reason="needs bash")
def test_a_shell_reads_the_command_back(tmp_path):
    survey = tmp_path / "it's\ta  $HOME *.toml"
    survey.write_text("M = 20\ndetections = 0\n")
    bl.write_report(survey, tmp_path / "r.html")
    command = "printf '%s\\n' " + Page(tmp_path / "r.html").texts("pre")[0]
    words = subprocess.run(["bash", "-c", command], capture_output=True, text=True, check=True)
    assert words.stdout.split("\n")[:3] == ["bayesline", "report", str(survey)]


@pytest.mark.parametrize("name", [r"$\frac$", "$x^2$", r"a\$b", "_<b>"])
def test_in_plot_labels(name):
    summary = {"M": 20, "detections": 0, "name": name}
    assert name in drawn_text(plot.posteriors(summary))
    axes = plot.burst(by_hand.light_curve([0, 1, 2], [900, 900], name, name), name)
    assert {f"burst {name}", f"detector {name}, 20°"} <= set(drawn_text(axes[0]))


@pytest.mark.filterwarnings("error:Glyph")
def test_characters_that_the_font_lacks_are_spelt_out():
    ax = plot.posteriors({"M": 20, "detections": 0, "name": "γ 伽"})
    assert r"γ \u4f3d" in drawn_text(ax)
