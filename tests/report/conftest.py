"""The slow pages, made once, and fresh axes."""

import contextlib
import io
from types import SimpleNamespace

import by_hand
import pytest
from report.reading import AWKWARD

from bayesline.cli.main import main
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.simulated import simulated_bursts
from bayesline.lines.stored.result import Search


def _run(folder, *arguments):
    """Run a command in `folder`, and return what it printed. The `cli` fixture lasts one test."""
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as out,
        pytest.raises(SystemExit) as stop,
    ):
        main(list(arguments))
    assert not stop.value.code
    return out.getvalue()


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The ``folder`` that ``bayesline demo`` wrote, its ``page``, and what it ``printed``."""
    place = tmp_path_factory.mktemp("demo")
    printed, folder = _run(place, "demo"), place / "bayesline-demo"
    return SimpleNamespace(folder=folder, page=folder / "report.html", printed=printed)


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A report on light curves whose file, bursts and detectors all have awkward names."""
    folder = tmp_path_factory.mktemp("awkward")
    frame = by_hand.random_survey(1, bursts=len(AWKWARD), detectors=1, detected=1)
    frame["burst"] = frame.burst.map(dict(zip(frame.burst.unique(), AWKWARD, strict=True)))
    frame["detector"] = "$x^$<i>"
    name = "<img src=x onerror=alert(1)> [red]$_$ {{7}} it's"
    frame.to_csv(folder / f"{name}.csv", index=False)
    printed = _run(
        folder, "report", f"{name}.csv", "--versus", "batse-gb880205", "--tables", "tables"
    )
    page = folder / "bayesline-report.html"
    return SimpleNamespace(folder=folder, page=page, printed=printed, name=name, frame=frame)


@pytest.fixture(scope="session")
def simulated_search():
    """A ``search`` of two simulated bursts, the one ``with_line``, and that ``line``."""
    line = "absorption:60,6,1.5"
    _, *without = simulated_bursts(2, 0, duration=6)
    (with_line,) = simulated_bursts(1, 1, line=line, duration=6, brightness=5)
    settings = Settings((line,))
    records = [search_burst(each.binned(), settings) for each in (with_line, *without)]
    lost = {"burst": "<b>lost", "file": "x.pha", "reason": "it has no response", "scope": "burst"}
    search = Search.of(records, settings, [lost])
    return SimpleNamespace(search=search, with_line=with_line, line=line)


@pytest.fixture(scope="session")
def search_page(simulated_search, tmp_path_factory):
    """The ``page`` that ``bayesline report`` wrote on that search, and what it ``printed``."""
    folder = tmp_path_factory.mktemp("search")
    simulated_search.search.save(folder / "search.nc")
    options = "--line", simulated_search.line, "--versus", "ginga-gb880205", "--tables", "tables"
    printed = _run(folder, "report", "search.nc", *options)
    return SimpleNamespace(page=folder / "bayesline-report.html", printed=printed)


@pytest.fixture
def undrawn(monkeypatch):
    """Let a report work out its results, but skip the slow drawing of its page."""
    monkeypatch.setattr("bayesline.report.page.writing.part_for", lambda found: None)
    monkeypatch.setattr("bayesline.report.page.writing.render", lambda *parts: "")
