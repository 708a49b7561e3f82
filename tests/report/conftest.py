"""The slow pages, made once, and fresh axes."""

import contextlib
import io
from types import SimpleNamespace

import by_hand
import pytest
from report.reading import AWKWARD

from bayesline.cli.main import main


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
