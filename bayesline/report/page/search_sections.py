"""The sections that a search adds to a report: its candidates, its posteriors and its map."""

from __future__ import annotations

import json
from functools import partial

from matplotlib.figure import Figure

from bayesline.answers.limit_map import LimitMap
from bayesline.display import Grid, counted, number, percent
from bayesline.lines.flags import FLAGS
from bayesline.lines.stored.result import Search
from bayesline.report import map_plots, posterior_plots, style
from bayesline.report.page.content import Picture, Section, Table, joined_picture, pictures
from bayesline.report.page.findings import Findings
from bayesline.report.search_plots import spectrum_plots, z_plots
from bayesline.report.search_plots.pattern_plots import draw_pattern, patterns_in
from bayesline.report.search_plots.searched_burst import SearchedBurst, by_significance, measured

_LISTED, _MOST_LISTED = 10, 100  # bursts in a table; more, if they have detections
_DETECTORS = 2  # drawn for each candidate


def _row(burst: SearchedBurst) -> list[str]:
    line = ["-"] * 4
    if burst.has_candidate:
        line = [
            measured(burst["energy"], burst["energy_error"]),
            measured(burst["equivalent_width"], burst["equivalent_width_error"]),
            f"{burst.seconds('t_start')} to {burst.seconds('t_stop')}",
            f"{abs(burst['significance']):.1f}",
        ]
    flags = burst["flags"].replace(" ", ", ") or "-"
    kind = burst.kind if burst.has_candidate else "-"
    return [burst.name, "yes" if burst["detected"] else "no", kind, flags, burst.p_value, *line]


def _flag_notes(flags: list[str]) -> list[str]:
    raised = {name for each in flags for name in each.split()}
    return [f"{name}: {meaning}." for name, meaning in FLAGS.items() if name in raised]


def _candidates(search: Search, names: list[str]) -> Section:
    found = int(search["detected"].values.sum())
    shown = [SearchedBurst.of(search, name) for name in names[: max(found, _LISTED)][:_MOST_LISTED]]
    headings = ["burst", "detected", "best candidate", "flags", "p", "energy (keV)"]
    grid = Grid([*headings, "equivalent width (keV)", "time (s)", "σ"], list(map(_row, shown)), 4)
    paragraphs = [
        f"Of {counted(len(names), 'burst')} searched, {found or 'none'} "
        f"{'have' if found > 1 else 'has'} a detected line of any type. A detection needs p < "
        f"{search.attrs['threshold']:g} after all of the burst's trials, a full refit that "
        "confirms it, and detectors that agree. σ is before trials: every burst has a best "
        "candidate, and noise alone often gives it 3 or 4σ."
    ]
    table = Table(f"Bursts by significance: {len(shown)} of {len(names):,}", grid, search)
    notes = _flag_notes([burst["flags"] for burst in shown])
    return Section("The candidates", paragraphs, tables=[table], notes=notes)


def _candidate(burst: SearchedBurst) -> Section:
    search, name = burst.search, burst.name

    def z_map(figure: Figure) -> None:
        z_plots.z_map(search, name, ax=style.stack(figure, z_plots.HEIGHTS))

    def residuals(detector: str, figure: Figure) -> None:
        axes = style.stack(figure, spectrum_plots.HEIGHTS)
        spectrum_plots.residuals(search, name, detector, ax=axes)

    caption = f"The light curve of {name}, and the significance z of a line by time and energy."
    shown = [joined_picture(z_map, caption + " A box marks the candidate." * burst.has_candidate)]
    names = burst.rows("detectors")["name"].values[spectrum_plots.detectors_by_weight(burst)]
    facts = "; ".join(" ".join(fact) for fact in burst.facts()[1:]).replace("; to", " to")
    paragraphs = ["No line could be fitted."]
    if burst.has_candidate:
        paragraphs = [f"{burst.kind.capitalize()}: {facts}."]
        shown += pictures(
            lambda ax: spectrum_plots.strengths(search, name, ax=ax),
            "The candidate in each detector, with 1σ errors. A real line has one strength in all.",
        )
        shown += [
            joined_picture(
                partial(residuals, str(detector)),
                f"Detector {detector} in the candidate's interval: net counts and folded models, "
                "and the residuals without and with the line.",
            )
            for detector in names[:_DETECTORS]
        ]
        if len(names) > _DETECTORS:
            paragraphs[0] += (
                f" The spectra are those of the {_DETECTORS} detectors, of {len(names)}, that "
                "measure it best; search --plots draws them all."
            )
    notes = _flag_notes([burst["flags"]])
    return Section(f"{name}: {burst.verdict}", paragraphs, shown, notes=notes)


def _left_out(search: Search) -> list[Section]:
    records = json.loads(search.attrs["left_out"])
    lost = [[each["burst"], each["reason"]] for each in records if each["scope"] == "burst"]
    paragraphs, tables = [], []
    if lost:
        paragraphs.append(
            f"{counted(len(lost), 'burst')} could not be searched. Such a burst enters no result: "
            "it is not counted as one without a line."
        )
        grid = Grid(["burst", "reason"], lost[:_MOST_LISTED], labels=2)
        tables.append(Table(f"Bursts not searched: {len(grid.rows)} of {len(lost):,}", grid))
    if files := len(records) - len(lost):
        paragraphs.append(
            f"The search did not use {counted(files, 'file')}. Its JSON output gives each one's "
            "reason, under left_out."
        )
    return [Section("What was left out", paragraphs, tables=tables)] if records else []


def bursts(search: Search, drawn: int) -> list[Section]:
    """Return the table of candidates, pictures of the first `drawn`, and what was left out."""
    names = by_significance(search)
    each = [_candidate(SearchedBurst.of(search, name)) for name in names[:drawn]]
    return [_candidates(search, names), *each, *_left_out(search)]


def influences(found: Findings, flagged: bool) -> list[str]:
    """Return the notes that give the limit without the `flagged` or other bursts that move it."""
    starts = ("Without burst ", "Without the ", "Other bursts that weigh")
    notes = [note for note in found.comparison.notes if note.startswith(starts)]
    return [note for note in notes if ("flagged" in note) == flagged]


def posterior(found: Findings) -> Section:
    """Return the posteriors of a survey that has Bayes factors."""
    result, label = found.comparison, found.label
    paragraphs = [
        "The evidence likelihood is Π(1 − f + f B), where B is a burst's Bayes factor for a line "
        "against none. It needs no threshold, and a burst too faint to tell has B near 1."
    ]
    if result.M is not None:
        paragraphs.append(
            "The yes/no likelihood is the paper's, which only counts detections. m is the chance "
            "of detecting a line that a burst holds, and M is the sum of m. The linear "
            "approximation to it holds only while Mf is well below 1."
        )
    shown = pictures(
        lambda ax: posterior_plots.posteriors(result, ax=ax),
        f"The posterior of f for {label}, shaded up to its one-sided "
        f"{percent(result.attrs['level'])} upper limit.",
    )
    grid = result._sheet().grids[0]
    if result.M is None:
        grid = Grid(grid.headings[:2], [row[:2] for row in grid.rows])
    table = Table(f"The posterior of f for {label}", grid, result)
    notes = influences(found, flagged=False)
    return Section("How often bursts have lines", paragraphs, shown, [table], notes)


def limits(result: LimitMap, told: list[str]) -> Section:
    """Return the map of limits, with those of its notes that are not `told` elsewhere."""
    picture = joined_picture(
        lambda figure: map_plots.limit_map(result, style.panels(figure, 1, 2)),
        f"The one-sided {percent(result.attrs['level'])} upper limit on f for each type of line. "
        f"Where it is hatched, the limit is about the prior's own, "
        f"{number(result['prior_limit'].item(), 3)}.",
    )
    meaning, *notes = (note for note in result.notes if note not in told)
    return Section("The limit for each energy and strength", [meaning], [picture], notes=notes)


def patterns(search: Search) -> list[Picture]:
    """Return a picture of each pattern that a search used."""
    return [
        picture
        for group in patterns_in(search)
        for picture in pictures(
            partial(draw_pattern, group=group),
            f"The pattern of {group.attrs['instrument']}: how its counts differ from its response "
            "in every burst. A line at one energy all through nearly every burst would be taken "
            "for pattern.",
        )
    ]
