"""The groups and variables of a stored search, and one burst's share of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Floats

#: Where `p_value` stops, so that it is never 0.
SMALLEST_P = 1e-300
#: A group's first dimension, along which bursts are joined, and the variable of the root that
#: counts each burst's rows. The other groups have one row for each burst.
RAGGED = {
    "clock": ("edge", "edge_count"),
    "curves": ("bin", "bin_count"),
    "spectra": ("channel", "channel_count"),
    "detectors": ("row", "detector_count"),
    "files": ("file", "file_count"),
}
_CANDIDATE = {
    "energy": ("the candidate's centre", "keV"),
    "sigma": ("its Gaussian's standard deviation", "keV"),
    "strength": ("minus its optical depth, or its height over the continuum", "1"),
    "equivalent_width": ("its equivalent width", "keV"),
}
_MAP = ("energy", "strength", "duration")
#: Each variable's meaning, unit, and dimensions after the first.
LAYOUT: dict[str, dict[str, tuple[str, ...]]] = {
    "/": {
        "burst": ("the burst's name", ""),
        "detector_names": ("the detectors used", ""),
        "flags": ("what a person should look at", ""),
        "simulated": ("whether the burst is simulated", "1"),
        "digest": ("hash of the counts that were searched", ""),
        "p_value": ("chance of so high a peak without a line, after all trials", "1"),
        "log10_p_value": ("its logarithm, which does not underflow", "1"),
        "detected": ("whether a line is detected", "1"),
        "log_bayes_factor": ("ln B for the default family, with uniform persistence", "1"),
        "m": ("chance that a line of that family would be detected", "1"),
        "threshold_z": ("the z that a detection needs", "1"),
        "z_max": ("the largest |z|", "1"),
        "z_rms": ("rms of z over all tests", "1"),
        "window_start": ("start of the burst's window", "s"),
        "window_stop": ("end of the burst's window", "s"),
        **_CANDIDATE,
        **{f"{name}_error": (f"1σ of {name}", unit) for name, (_, unit) in _CANDIDATE.items()},
        "harmonic": ("relative depth of a second line at twice the energy", "1"),
        "significance": ("root of the deviance that the line saves, before trials", "1"),
        "consistency_p": ("chance that the detectors' strengths would differ so much", "1"),
        **{
            f"t_{end}{suffix}": (f"{what}the candidate's {end}", "s")
            for end in ("start", "stop")
            for suffix, what in (
                ("", ""),
                ("_low", "5% quantile of "),
                ("_high", "95% quantile of "),
            )
        },
    },
    "evidence": {
        "weight": ("share of lines in each class, with uniform persistence", "1", "duration"),
        "family_log_bayes": ("ln B of the default family", "1", "duration"),
        "family_m": ("m of the default family", "1", "duration"),
        "line_log_bayes": ("ln B of each given line", "1", "line", "duration"),
        "line_m": ("m of each given line", "1", "line", "duration"),
    },
    "map": {"log_bayes": ("ln B", "1", *_MAP), "m": ("chance of a detection", "1", *_MAP)},
    "intervals": {
        "snr": ("SNR in 25–35 keV of the best detector (eq. 13)", "keV^-0.5", "sample"),
        "angle": ("that detector's angle to the burst", "deg", "sample"),
        "p": ("chance of detecting each given line", "1", "line", "sample"),
    },
    "clock": {"edges": ("the bins' edges on the clock by which lines persist", "s")},
    "curves": {
        "t_start": ("start of the time bin", "s"),
        "t_stop": ("end of the time bin", "s"),
        "rate": ("rate in all fitted channels", "count/s"),
        "background_rate": ("its background", "count/s"),
        "z": ("z of the most significant window about this bin", "1", "z_energy"),
    },
    "spectra": {
        "detector": ("index among the burst's detectors", "1"),
        "e_low": ("the channel's lower edge", "keV"),
        "e_high": ("the channel's upper edge", "keV"),
        "exposure": ("live time in the candidate's interval", "s"),
        "counts": ("counts in that interval", "count"),
        "background": ("background in that interval", "count"),
        "error": ("1σ of the counts less the model", "count"),
        "continuum": ("source counts, fitted without the line", "count"),
        "with_line": ("source counts, fitted with the line", "count"),
    },
    "detectors": {
        "name": ("the detector", ""),
        "instrument": ("its kind", ""),
        "statistic": ("its likelihood, by XSPEC's names", ""),
        "angle": ("its angle to the burst", "deg"),
        "pattern": ("the pattern that was applied", ""),
        "strength": ("the candidate's strength in this detector alone", "1"),
        "strength_error": ("1σ of that", "1"),
    },
    "files": {"name": ("an input file", ""), "sha256": ("its hash", "")},
}


@dataclass(frozen=True, eq=False)
class Record:
    """One burst's rows, by group and variable, with the energies in keV of its map of z."""

    groups: dict[str, dict[str, np.ndarray]]
    z_energy: Floats
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> object:
        """Return one of the burst's own figures."""
        return self.groups["/"][name].item()

    @property
    def name(self) -> str:
        """The burst's name."""
        return str(self["burst"])
