"""The demo: the three jobs on the paper's published M, and then a simulated sample."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from bayesline.answers.fit import fit
from bayesline.files import PathLike, at_home, require_writable, write_text
from bayesline.report.page.content import render
from bayesline.report.page.findings import Findings, investigate
from bayesline.report.page.sections import part_for
from bayesline.report.page.writing import shell_command

BANNERS = {
    "published": "Part 1: from the M that Band et al. 1997 published",
    "simulated": "Part 2: from a simulated sample, not real bursts",
}
_SEED = 1997
_STORED = {
    "published": ("fit", "comparison", "consistency"),
    "simulated": ("comparison", "ranking"),
}


def run_demo(
    folder: PathLike, say: Callable[[str], None]
) -> tuple[dict[str, Findings], list[Path]]:
    """Return the ``published`` and ``simulated`` findings, and the files written in `folder`."""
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

    say("Drawing the report.")
    for (part, kind), path in stored.items():
        found[part].results()[kind].save(path)
    parts = [part_for(found[part], BANNERS[part]) for part in found]
    command = shell_command(["bayesline", "demo", "--out", os.fspath(folder)])
    title = "The bayesline demo, in two parts"
    write_text(page, render(title, parts, "It needs no input and no network.", command))
    return found, [page, *stored.values()]
