"""Reduced surveys as netCDF."""

from __future__ import annotations

import dataclasses
import json

import numpy as np

from bayesline.errors import InputError
from bayesline.files import PathLike
from bayesline.likelihood.curves import MissCurves
from bayesline.likelihood.evidence import EVIDENCE_FIELDS, LIKELIHOODS, ReducedSearch, Subject
from bayesline.likelihood.reduced import BURST_FIELDS, Origin, ReducedSurvey
from bayesline.tables import netcdf

CONTENT = "reduced survey"
_CURVE_FIELDS = {
    "at_zero": (("burst",), "ln q at f = 0"),
    "at_one": (("burst",), "ln q at f = 1"),
    "reach": (("burst",), "-ln(1 - f) up to which the series holds"),
    "series": (("burst", "order"), "coefficients of ln q in powers 1, 2, ... of -ln(1 - f)/reach"),
    "n_kept": (("burst",), "number of spectra kept whole"),
    "kept": (("quantity", "spectrum"), "gamma, p' and 1 - p' of the spectra kept whole"),
}


def save_reduced(reduced: ReducedSurvey, path: PathLike) -> None:
    """Write a reduced survey."""
    dataset = reduced.to_dataset()
    for name, (dims, meaning) in _CURVE_FIELDS.items():
        dataset[name] = (dims, getattr(reduced._curves, name), {"units": "1", "long_name": meaning})
    origin = dataclasses.asdict(reduced.origin)
    if isinstance(reduced, ReducedSearch):
        # Within the origin, so that a reader that knows no Bayes factors refuses the file.
        origin["subject"] = dataclasses.asdict(reduced.subject)
    dataset.attrs = netcdf.stamp(CONTENT) | {"origin": json.dumps(origin, ensure_ascii=False)}
    netcdf.write_groups({"/": dataset}, path)


def load_reduced(path: PathLike) -> ReducedSurvey:
    """Read what `save_reduced` wrote."""
    dataset = netcdf.read_groups(path)["/"]
    try:
        origin = json.loads(dataset.attrs["origin"])
        origin["cautions"] = tuple(origin["cautions"])
        arrays = {
            name: np.ascontiguousarray(dataset[name].transpose(*dims).values)
            for name, (dims, _) in _CURVE_FIELDS.items()
        }
        curves = MissCurves(**arrays)
        # Compiled code indexes by these without checking.
        if (curves.n_kept < 0).any() or curves.kept.shape != (3, curves.n_kept.sum()):
            raise ValueError("its bursts and their spectra do not match")
        fields = {name: dataset[name].values for name in BURST_FIELDS}
        fields["detector"] = fields["detector"].astype(object)
        fields["detected"] = fields["detected"].astype(bool)
        bursts = tuple(str(name) for name in dataset["burst"].values)
        if (subject := origin.pop("subject", None)) is None:
            return ReducedSurvey(Origin(**origin), bursts, **fields, _curves=curves)
        subject = Subject(**subject | {k: tuple(v) for k, v in subject.items() if "remarks" in k})
        fields |= {name: dataset[name].values for name in EVIDENCE_FIELDS}
        fields |= {name: fields[name].astype(object) for name in ("flags", "digest")}
        if (
            subject.likelihood not in LIKELIHOODS
            or not np.isfinite(fields["log_bayes_factor"]).all()
        ):
            raise ValueError("its evidence cannot be used")
        return ReducedSearch(Origin(**origin), bursts, **fields, _curves=curves, subject=subject)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the reduced survey was altered or damaged ({error})") from None
