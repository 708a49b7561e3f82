"""A search's pictures and residuals as files in one folder."""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from bayesline.files import PathLike, at_home, replacing
from bayesline.progress import progress
from bayesline.report import style
from bayesline.report.search_plots.candidate_plots import line_candidate
from bayesline.report.search_plots.pattern_plots import draw_pattern, patterns_in
from bayesline.report.search_plots.searched_burst import by_significance, whole_search
from bayesline.storage.results import Result
from bayesline.tables.export import write_table


def file_stems(names: Sequence[str]) -> list[str]:
    """Return safe names for files, which differ even on a disk that ignores letter case."""
    uses, stems = Counter(["pattern", *map(str.lower, names)]), []
    for name in names:
        safe = re.sub(r"[^A-Za-z0-9+-]", "-", name)[:60].lstrip("-") or "burst"
        digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:8]
        stems.append(safe if safe == name and uses[name.lower()] == 1 else f"{safe}-{digest}")
    return stems


def _save(figure: Figure, path: Path) -> Path:
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=110)
    return path


def save_plots(search: Result | PathLike, folder: PathLike) -> list[Path]:
    """Write ``<burst>.png`` and ``<burst>_residuals.csv`` for each burst, and ``pattern.png``."""
    search, place, written = whole_search(search), at_home(folder), []
    names, residuals = by_significance(search), search.residuals()
    rows = residuals.groupby("burst").indices
    # The files must not depend on the settings of whoever made them.
    with matplotlib.style.context("default"), style.journal():
        if groups := patterns_in(search):
            panels = style.panels(figure := Figure(), 1, len(groups))
            for ax, group in zip(panels, groups, strict=True):
                draw_pattern(ax, group)
            written.append(_save(figure, place / "pattern.png"))
        with progress("Drawing", len(names)) as advance:
            for name, stem in zip(names, file_stems(names), strict=True):
                line_candidate(search, name, figure=(figure := Figure()))
                written += [_save(figure, place / f"{stem}.png"), place / f"{stem}_residuals.csv"]
                write_table(residuals.iloc[rows.get(name, [])], written[-1])
                advance(1)
    return written
