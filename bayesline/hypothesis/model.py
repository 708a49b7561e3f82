"""A model: everything that is assumed about lines and their detection, except the prior on f."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import (
    InputError,
    printable,
    quoted,
    require_number,
    require_sentences,
    suggestion,
)
from bayesline.hypothesis.detectability import CustomDetectability, Detectability
from bayesline.hypothesis.persistence import CustomPersistence, Persistence, PowerLaw, Uniform
from bayesline.hypothesis.uncertainty import Spread, Uncertainty

BURST_RULES = {"occurrence": ("poisson", "single"), "detectors": ("best", "any")}
MAY_BE_UNCERTAIN = ("snr50", "width", "angle_slope", "false_positive", "b")


@dataclass(frozen=True, repr=False)
class Model:
    """The hypothesis H of the paper.

    Attributes
    ----------
    detectability
        `Sigmoid`, `Step`, `CustomDetectability`, or a function ``p(snr, angle)``.
    persistence
        `Uniform`, `Exponential`, `PowerLaw`, `CustomPersistence`, or a density ``g(tau)``.
    occurrence
        ``"poisson"`` (the paper's), or ``"single"``: at most one line in a burst.
    detectors
        ``"best"`` uses the detector with the largest m; ``"any"`` lets each of them detect.
    instrument, band
        What the detectability holds for (band in keV). Another survey draws a warning.
    cautions
        Sentences that every result from light curves repeats, such as a calibration's warnings.
    uncertainty
        Set by a model file, or by ``replace(snr50={"median": 7, "sigma": 0.2})``.
        `detectability` and `persistence` then hold the medians.
    """

    detectability: Detectability
    persistence: Persistence = field(default_factory=Uniform)
    _: dataclasses.KW_ONLY
    occurrence: str = "poisson"
    detectors: str = "best"
    name: str = field(default="custom", compare=False)
    source: str = field(default="", compare=False)
    cautions: tuple[str, ...] = field(default=(), compare=False)
    instrument: str = ""
    band: tuple[float, float] | None = None
    uncertainty: Uncertainty = field(default_factory=Uncertainty)

    def __post_init__(self) -> None:
        for name, base, wrapper in (
            ("detectability", Detectability, CustomDetectability),
            ("persistence", Persistence, CustomPersistence),
        ):
            part = getattr(self, name)
            if not isinstance(part, base):
                if isinstance(part, type) or not callable(part):
                    raise InputError(
                        f"{name} must be a {base.__name__} or a function: {quoted(part)}"
                    )
                object.__setattr__(self, name, wrapper(part))
        for name, choices in BURST_RULES.items():
            if (rule := getattr(self, name)) not in choices:
                raise InputError(f"unknown {name} rule {quoted(rule)}. {suggestion(rule, choices)}")
        object.__setattr__(self, "cautions", require_sentences("cautions", self.cautions))
        if self.band is not None:
            if not isinstance(self.band, list | tuple) or len(self.band) != 2:
                raise InputError(f"band must be two energies in keV, not {quoted(self.band)}")
            low = require_number("the band's lower end", self.band[0], at_least=0)
            high = require_number("the band's upper end", self.band[1], above=low)
            object.__setattr__(self, "band", (low, high))
        for name in self.uncertainty.names:
            if name not in MAY_BE_UNCERTAIN:
                raise InputError(f"{name} cannot be uncertain; {', '.join(MAY_BE_UNCERTAIN)} can")
            if name == "b" and isinstance(self.persistence, PowerLaw):
                raise InputError("a power law's b cannot be log-normal, as that reaches b >= 1")

    def __repr__(self) -> str:
        return f"<Model {printable(self.name)}: {describe_model(self.to_dict())}>"

    def replace(self, **changes: Any) -> Model:
        """Return a copy with changes to any attribute or parameter, such as ``snr50`` or ``b``.

        A parameter given as ``{"median": ..., "sigma": ...}`` becomes uncertain, and one given
        as a number becomes certain.
        """
        own = {item.name for item in dataclasses.fields(self)}
        spreads = {spread.name: spread for spread in self.uncertainty.spreads}
        direct = {key: changes.pop(key) for key in list(changes) if key in own}
        model = dataclasses.replace(
            self.central(), **{k: direct[k] for k in direct if k != "uncertainty"}
        )
        parts, known = {}, sorted(own)
        for label in ("detectability", "persistence"):
            if label in direct:
                for name in _parameters(getattr(self, label)):
                    spreads.pop(name, None)
            part, values = getattr(model, label), {}
            known += _parameters(part)
            for name in (name for name in _parameters(part) if name in changes):
                values[name] = changes.pop(name)
                spreads.pop(name, None)
                if isinstance(values[name], Mapping):
                    spreads[name] = Spread.from_dict(name, values[name])
                    values[name] = spreads[name].median
            parts[label] = dataclasses.replace(part, **values) if values else part
        for name in changes:
            raise InputError(
                f"the model has no parameter {quoted(name)}. {suggestion(name, known)}"
            )
        kept = {name: spread for name, spread in spreads.items() if spread.scale > 0}
        pairs = tuple(c for c in self.uncertainty.correlations if c[0] in kept and c[1] in kept)
        uncertainty = direct.get("uncertainty", Uncertainty(tuple(kept.values()), pairs))
        return dataclasses.replace(model, **parts, uncertainty=uncertainty)

    def central(self) -> Model:
        """Return the model with each uncertain parameter fixed at its median."""
        return dataclasses.replace(self, uncertainty=Uncertainty())

    def at(self, latent: Floats) -> Model:
        """Return the certain model at a point of the uncertainty's standard normals."""
        values = self.uncertainty.values(latent)
        held = {name: float(np.clip(value, *self.allowed(name))) for name, value in values.items()}
        return self.replace(**held)

    def allowed(self, name: str) -> tuple[float, float]:
        """Return the range to which an uncertain parameter is held, so that the model exists."""
        rule = self.detectability
        if name == "false_positive":
            return 0.0, max(0.5, rule.false_positive)
        if name == "angle_slope" and (tilt := 1 - math.cos(math.radians(rule.max_angle))):
            return -0.999 / tilt, math.inf
        return -math.inf, math.inf

    def clipped(self) -> list[str]:
        """Return a sentence for each uncertain parameter that `allowed` cuts within 3 sigma."""
        return [
            f"The uncertainty of {spread.name} reaches values that the model cannot have; they "
            f"are taken as {bound:.3g}."
            for spread in self.uncertainty.spreads
            for side, bound in zip((-1, 1), self.allowed(spread.name), strict=True)
            if side * spread.at(3 * side) > side * bound
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return the model in the layout of a model file."""
        record: dict[str, Any] = {"name": self.name}
        record |= {
            key: getattr(self, key) for key in ("source", "instrument") if getattr(self, key)
        }
        record |= {
            key: list(getattr(self, key)) for key in ("band", "cautions") if getattr(self, key)
        }
        record["detectability"] = self.detectability.to_dict()
        record["persistence"] = self.persistence.to_dict()
        record["burst"] = {name: getattr(self, name) for name in BURST_RULES}
        for spread in self.uncertainty.spreads:
            table = "persistence" if spread.name == "b" else "detectability"
            record[table][spread.name] = spread.to_dict()
        for first, second, value in self.uncertainty.correlations:
            record.setdefault("correlation", {}).setdefault(first, {})[second] = value
        return record


def _parameters(part: Any) -> list[str]:
    return [item.name for item in dataclasses.fields(part)]


def describe_model(record: Mapping[str, Any]) -> str:
    """Put the output of `Model.to_dict` in one line."""

    def value(entry: Any) -> str:
        if isinstance(entry, Mapping):
            spread = f"{entry['sigma']:.3g} in ln" if "sigma" in entry else f"{entry['sd']:.3g}"
            return f"{entry['median']:.4g} ± {spread}"
        return f"{entry:g}" if isinstance(entry, float) else printable(entry)

    def part(table: Mapping[str, Any]) -> str:
        hidden = ["kind", "fingerprint"] + ["false_positive"] * (not table.get("false_positive"))
        values = ", ".join(f"{key} {value(table[key])}" for key in table if key not in hidden)
        return f"{table['kind']} ({values})" if values else table["kind"]

    return (
        f"{part(record['detectability'])}; {part(record['persistence'])} persistence; "
        f"{record['burst']['occurrence']} occurrence; {record['burst']['detectors']} detector"
    )
