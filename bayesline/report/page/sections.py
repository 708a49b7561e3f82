"""The words, figures and tables of a report, from its findings."""

from __future__ import annotations

import dataclasses

from bayesline.answers.survey_facts import survey_label, survey_line
from bayesline.display import Grid, percent
from bayesline.hypothesis.detectability import Threshold
from bayesline.inference.marginal import widening
from bayesline.report import burst_plots, posterior_plots, survey_plots
from bayesline.report.page import search_sections
from bayesline.report.page.content import Part, Section, Table, pictures
from bayesline.report.page.findings import Findings
from bayesline.storage.results import Result


def _posterior(found: Findings) -> Section:
    if found.weighed:
        return search_sections.posterior(found)
    result, label = found.comparison, found.label
    level = percent(result.attrs["level"])
    extended = ", which bayesline extends to detections" * bool(result.detections)
    shown = pictures(
        lambda ax: posterior_plots.posteriors(result, ax=ax),
        f"The exact posterior for {label}, and the paper's linear approximation{extended}. Each is "
        f"shaded up to its one-sided {level} upper limit.",
    )
    paragraphs = [
        "f is the fraction of bursts that have a line. m is the chance of detecting a line that a "
        "burst holds, and M is the sum of m over the survey. The linear approximation takes the "
        "chance of no detection as 1 − Mf, which holds only while Mf is well below 1."
    ]
    tables = [Table(f"The posterior of f for {label}", result._sheet().grids[0], result)]
    if (fit := found.fit) is not None:
        shown += pictures(
            lambda ax: posterior_plots.draws(fit, ax=ax),
            f"PyMC's draws from the exact posterior for {label}, over the curve from quadrature.",
        )
        paragraphs.append(fit._sheet().lead[-1])
        tables.append(Table(f"Quadrature and PyMC for {label}", fit._sheet().grids[0], fit))
    return Section("How often bursts have lines", paragraphs, shown, tables)


def _consistency(result: Result) -> Section:
    sheet = result._sheet()
    first, second = (survey_label(result.dataset, f"{side}_") for side in ("first", "second"))
    pair = f"{first} (first) and {second} (second)"
    counts = result.first.M is not None and result.second.M is not None
    why = ", which has no more detections for its M," * counts
    paragraphs = [
        f"The first survey is {survey_line(result.dataset, 'first_')}. The second{why} is "
        f"{survey_line(result.dataset, 'second_')}.",
        *[" ".join(sheet.lead[2:]).replace("the limit", "the joint limit")] * counts,
        sheet.notes[0],
    ]
    shown = pictures(
        lambda ax: posterior_plots.consistency(result, ax=ax),
        f"The posteriors from {pair}, and the joint one if they share one f.",
    )
    tables = [
        Table(f"The posteriors from {pair}", sheet.grids[1]),
        Table(f"The odds for {pair}", sheet.grids[0], result),
    ]
    return Section("Do the two surveys agree?", paragraphs, shown, tables)


def _reach(found: Findings) -> Section:
    scan, model, label = found.scan, found.model, found.label
    assert scan is not None and model is not None
    shown = pictures(
        lambda ax: survey_plots.max_snr(scan, ax=ax),
        f"Bursts of {label} by their highest signal-to-noise ratio (SNR). Each curve takes the "
        "detectors whose lowest usable energy is no higher than its label.",
    )
    stand_in = not isinstance(model.detectability, Threshold)
    shown += pictures(
        lambda ax: survey_plots.thresholds(scan, ax=ax),
        f"M of {label} if lines were easier or harder to detect."
        + " A step stands in for the model's own function." * stand_in
        + " The model's other parameters have their central values." * bool(model.uncertainty),
    )
    return Section("How many bursts could show a line", pictures=shown)


def _bursts(found: Findings, ranking: Result) -> Section:
    sheet, count = ranking._sheet(), ranking.dataset.sizes["burst"]
    grid = sheet.grids[0]
    if grid.headings[-1] == "flags":  # they say more of a searched burst than its detectors do
        rows = [[row[0], row[-1].replace(" ", ", "), *row[2:-1]] for row in grid.rows]
        grid = Grid(["burst", "flags", *grid.headings[2:-1]], rows)
    # A table of m has no detectors or SNR to show.
    kept = [
        i for i in range(len(grid.headings)) if any(row[i] != "-" for row in grid.rows) or not i
    ]
    rows = [[row[i] for i in kept] for row in grid.rows[:10]]
    grid = Grid([grid.headings[i] for i in kept], rows, labels=1 + (1 in kept))
    order = "m" if "m" in grid.headings else "B"
    caption = f"Bursts of {found.label} by falling {order}: {len(rows)} of {count:,}"
    shown = []
    if found.model is not None:
        name = ranking["burst"].values[0]
        which = f"{name}{' (simulated)' * ranking.attrs['simulated']}"
        shown = pictures(
            lambda *axes: burst_plots.burst(found.survey, name, found.model, ax=axes),
            f"The light curve of {which}, which heads the table.",
            f"The SNR of each spectrum of {which}: each run of consecutive bins is one.",
            f"p, the chance of detecting a line that is in that spectrum of {which}.",
            f"γ, the share of lines that belong to that spectrum of {which}. m is the sum of pγ.",
        )
    paragraphs = [sheet.lead[0] + " SNR is in 1/√keV." * ("max SNR" in grid.headings)]
    heading = "The evidence of each burst" if found.weighed else "The most promising bursts"
    return Section(heading, paragraphs, shown, [Table(caption, grid, ranking)])


def _assumptions(found: Findings) -> Section:
    sheet, model, shown = found.sensitivity._sheet(), found.model, []
    if model is not None:
        shown = pictures(
            lambda ax: survey_plots.detectability(model, ax=ax),
            "The assumed chance of detecting a line in one spectrum.",
        )
    if found.search is not None:
        shown = search_sections.patterns(found.search)
    level = percent(found.comparison.attrs["level"])
    names = {
        f"{level} limit": f"one-sided {level} limit",
        "ln factor": "ln Bayes factor",
    }
    grid = sheet.grids[0]
    grid = dataclasses.replace(grid, headings=[names.get(name, name) for name in grid.headings])
    uncertain = any(widening(each) for each in (found.comparison, found.consistency) if each)
    central = ", at the model's central values" * uncertain
    caption = f"The results for {found.label} when one assumption changes{central}"
    told = {*found.cautions, *found.answer(), *search_sections.influences(found, flagged=True)}
    told |= {*search_sections.influences(found, flagged=False)}
    notes = [note for note in found.notes() if note not in told]
    inputs = [(found.sensitivity.attrs, prefix) for prefix in ("", "versus_")]
    notes += [
        f"SHA-256 of the values in {survey_label(found.sensitivity.dataset, prefix)}: "
        f"{attrs[f'{prefix}input_sha256']}"
        for attrs, prefix in inputs
        if f"{prefix}survey" in attrs
    ]
    paragraphs = [f"For {found.label}{central}, {sheet.lead[0][0].lower()}{sheet.lead[0][1:]}"]
    tables = [Table(caption, grid, found.sensitivity)]
    return Section("Assumptions", paragraphs, shown, tables, notes)


def part_for(found: Findings, banner: str = "", candidates: int = 3) -> Part:
    """Return the part of a page that is about one survey. So many `candidates` are drawn."""
    sections = [] if found.search is None else search_sections.bursts(found.search, candidates)
    sections.append(_posterior(found))
    if found.limit_map is not None:
        sections.append(search_sections.limits(found.limit_map, found.notes()))
    if found.consistency is not None:
        sections.append(_consistency(found.consistency))
    if found.scan is not None:
        sections.append(_reach(found))
    if found.ranking is not None:
        sections.append(_bursts(found, found.ranking))
    sections.append(_assumptions(found))
    attrs = found.sensitivity.attrs
    simulated = bool(attrs["simulated"])
    if not banner and (simulated or attrs.get("versus_simulated")):
        banner = "Simulated data, not real bursts" if simulated else "Set against simulated data"
    cautions = list(found.cautions)
    cautions += [note for note in found.notes() if "no detection is assumed" in note]
    cautions += search_sections.influences(found, flagged=True)
    title = survey_line(found.comparison.dataset)
    return Part(title, found.answer(), sections, cautions, banner, simulated)
