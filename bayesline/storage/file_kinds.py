"""What kind of thing a file holds, told from its content and never from its name."""

from __future__ import annotations

import csv
import re
from enum import StrEnum

from bayesline.errors import InputError
from bayesline.files import PathLike, read_bytes
from bayesline.tables import netcdf

_HEAD = 2**18  # bytes


class Kind(StrEnum):
    """The kinds of file that bayesline writes. Results that cost long runs are kinds apart."""

    RESULT = "a stored result"
    SEARCH = "a search"
    PATTERN = "an instrument's pattern"
    INJECTIONS = "injections"
    SURVEY = "a survey"
    REDUCED = "a reduced survey"
    MODEL = "a model"
    TABLE = "a table of results"
    LATEX = "a LaTeX table"
    REPORT = "a report"
    PICTURE = "a plot"
    SPECTRA = "simulated spectra"
    KEPT = "a search's finished burst"


_CONTENTS = {"result": Kind.RESULT, "survey": Kind.SURVEY, "reduced survey": Kind.REDUCED}
_RESULTS = {"search": Kind.SEARCH, "pattern": Kind.PATTERN, "injections": Kind.INJECTIONS}
_MARKS = (
    (rb"(?s)<!DOCTYPE html>.{,1000}<meta name=\"generator\" content=\"bayesline ", Kind.REPORT),
    (rb"(?s)(\x89PNG|<\?xml).{,1000}Matplotlib v|%PDF-1\.\d\n%\xac\xdc \xab\xba", Kind.PICTURE),
    (rb"(%.*\n)*+(\\begingroup.*\n)?\\begin\{tabular\}\{\S+\}\n\\hline\n", Kind.LATEX),
    (rb"(?s)SIMPLE  =.{,2800}CREATOR = 'bayesline ", Kind.SPECTRA),
    (rb"(?s)PK\x03\x04.{26}head\.npy", Kind.KEPT),
    (rb"(?s)format_version = \d+\n.*\[detectability", Kind.MODEL),
    (rb"format_version = \d+\nM = ", Kind.SURVEY),
)
#: Columns that together mark a CSV file as ours. Users' own tables lack them.
_COLUMNS = {
    "snr detected delta_chi2 line_parameters": Kind.INJECTIONS,
    "method log_evidence": Kind.TABLE,
    "quantity value unit meaning": Kind.TABLE,
    "burst line_probability": Kind.TABLE,
    "assumption value upper_limit": Kind.TABLE,
    "M survey bursts_above": Kind.TABLE,
    "M survey exact_upper_limit": Kind.TABLE,
    "M informative favoured": Kind.TABLE,
    "mlrt mlrt_log10": Kind.TABLE,
    "burst log10_p_value": Kind.TABLE,
    "instrument energy offset scatter": Kind.TABLE,
    "burst residual_with_line": Kind.TABLE,
    "burst has_line simulated": Kind.TABLE,
    "burst format_version": Kind.SURVEY,
}


def kind_of(path: PathLike) -> Kind | None:
    """Return the kind of a file that bayesline wrote, or None for any other file."""
    try:
        head = read_bytes(path, _HEAD)
        if netcdf.is_netcdf(path):
            attrs = netcdf.read_attrs(path)
            ours = "bayesline_version" in attrs
            kind = _RESULTS.get(str(attrs.get("kind"))) or _CONTENTS.get(str(attrs.get("content")))
            return kind if ours else None
        for mark, kind in _MARKS:
            if re.match(mark, head):
                return kind
        first = head.decode("utf-8-sig", "replace").splitlines()[:1]
        columns = set(next(csv.reader(first), ()))
    except (InputError, csv.Error):
        return None
    return next((kind for names, kind in _COLUMNS.items() if columns >= set(names.split())), None)
