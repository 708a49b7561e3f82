"""The demo: the paper's published M, a simulated sample, and a search of simulated spectra."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path

from bayesline.answers.fit import fit
from bayesline.display import number, percent
from bayesline.files import PathLike, at_home, require_writable, write_text
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.simulated import simulated_bursts
from bayesline.lines.stored.result import Search
from bayesline.report.page.content import render
from bayesline.report.page.findings import Findings, investigate
from bayesline.report.page.sections import part_for
from bayesline.report.page.writing import shell_command
from bayesline.storage.surveys import load_survey

BANNERS = {
    "published": "Part 1: from the M that Band et al. 1997 published",
    "simulated": "Part 2: from a simulated sample, not real bursts",
    "searched": "Part 3: from a search of simulated spectra, not real bursts",
}
#: What is put into the simulated spectra.
LINE, F, BURSTS = "absorption:60,6,0.7", 0.3, 30
_SEED = 1997
_STORED = {
    "published": ("fit", "comparison", "consistency"),
    "simulated": ("comparison", "ranking"),
    "searched": ("search", "comparison"),
}


@dataclasses.dataclass
class Demo:
    """The findings of each part, how many simulated spectra had a line, and the files."""

    found: dict[str, Findings]
    with_line: int
    page: Path
    files: list[Path]

    def recovery(self) -> str:
        """Return a sentence that sets the f which the search gives beside the true one."""
        result = self.found["searched"].comparison
        f = result.exact
        low, high = (number(end, 2) for end in (f.interval_low, f.interval_high))
        return (
            f"The line {LINE} was simulated with f = {F}, and fell in {self.with_line} of the "
            f"{BURSTS} bursts. The search detects it in {result.detections}, and the evidence of "
            f"all gives f = {number(f.median, 2)} ({percent(result.attrs['level'])} interval {low} "
            f"to {high})."
        )


def _search_simulated_spectra() -> tuple[Findings, int]:
    """Return the findings, and the number of bursts that truly have a line."""
    bursts = list(simulated_bursts(BURSTS, F, line=LINE, seed=_SEED))
    settings = Settings((LINE,), patterns=None, seed=_SEED)  # simulated responses are perfect
    search = Search.of([search_burst(each.binned(), settings) for each in bursts], settings)
    found = investigate(load_survey(search, name="simulated-spectra"), line=LINE)
    return found, sum(each.line is not None for each in bursts)


def run_demo(folder: PathLike, say: Callable[[str], None]) -> Demo:
    """Work out the parts named in `BANNERS`, and write their files and page in `folder`."""
    place = at_home(folder)
    page = place / "report.html"
    stored = {
        (part, kind): place / f"{part}-{kind}.nc" for part in _STORED for kind in _STORED[part]
    }
    for path in (page, *stored.values()):
        require_writable(path)

    say("Integrating the posteriors for the paper's M. A first run compiles code, so it is slower.")
    published = investigate("batse-gb880205", versus="ginga-gb880205")
    say("Sampling the same posterior with PyMC. A first run compiles for about half a minute.")
    published.fit = fit("batse-gb880205", sample=True, seed=_SEED, draws=1000, tune=500)
    say("Analysing the simulated sample.")
    found = {"published": published, "simulated": investigate("simulated-batse")}
    say(f"Searching the spectra of {BURSTS} simulated bursts.")
    found["searched"], with_line = _search_simulated_spectra()
    demo = Demo(found, with_line, page, list(stored.values()))

    say("Drawing the report.")
    for (part, kind), path in stored.items():
        found[part].results()[kind].save(path)
    parts = [part_for(found[part], BANNERS[part], candidates=1) for part in found]
    parts[-1] = dataclasses.replace(parts[-1], answer=[demo.recovery(), *parts[-1].answer])
    command = shell_command(["bayesline", "demo", "--out", os.fspath(folder)])
    title = "The bayesline demo, in three parts"
    write_text(page, render(title, parts, "It needs no input and no network.", command))
    return demo
