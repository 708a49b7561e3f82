"""One detector watching one kind of spectrum: what it expects, draws and fits."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesline.arrays import Flags, Floats
from bayesline.errors import InputError
from bayesline.instruments.responses import Response
from bayesline.spectral import folding
from bayesline.spectral.line_fit import Search, fit_spectra
from bayesline.spectral.shapes import PIVOT, Continuum, Line, Nodes, photon_flux

MAX_STEPS = 400
# Beyond this, rounding in the deviance would reach the fits' tolerance.
_MOST_COUNTS = 1e11
_NO_BREAK = 1e6  # an α − β that puts the Band function's break beyond any photon


@dataclass(frozen=True)
class Experiment:
    """A simulated observation, at any brightness.

    Attributes
    ----------
    background_rate
        count/s in each channel of the response.
    exposure
        s.
    band, fit_range, search_range
        keV: of the SNR, of the channels fitted, and of the fitted line's energy. A
        `search_range` of None holds the line's energy and width at their true values.
    either_sign
        Whether the fitted strength may be negative.
    background_exposure
        s: the fits' estimate of the background is as good as one counted for so long. With None
        they know it exactly.
    """

    response: Response
    background_rate: Floats
    continuum: Continuum
    line: Line
    exposure: float
    band: tuple[float, float]
    fit_range: tuple[float, float]
    search_range: tuple[float, float] | None
    either_sign: bool = False
    background_exposure: float | None = None

    def __post_init__(self) -> None:
        source = self.response.source
        if not self.source_counts(False)[self.in_band].sum() > 0:
            raise InputError(
                f"{source}: no channel that sees the burst has its centre in the band, "
                f"{self.band[0]:g} to {self.band[1]:g} keV"
            )
        if self.fitted.sum() <= folding.PARAMETERS:
            raise InputError(
                f"{source}: only {self.fitted.sum()} channels lie in the fitted range, "
                f"{self.fit_range[0]:g} to {self.fit_range[1]:g} keV; that is too few"
            )

    @property
    def line_parameters(self) -> int:
        """Δν, the parameters that the line adds to the fit."""
        return 1 if self.search_range is None else 3

    @property
    def search(self) -> str:
        """The settings of the fits on which false positives depend, besides the line's shape."""
        energy = "fixed shape"
        if self.search_range is not None:
            energy = "line in {:.4g} to {:.4g} keV".format(*self.search_range)
        family = "cutoff" if math.isinf(self.continuum.beta) else "band"
        channels = "{:.4g} to {:.4g} keV".format(*self.fit_range)
        words = f"{energy}; {'either' if self.either_sign else 'one'} sign; {family} in {channels}"
        if self.background_exposure is not None:
            words += f"; background from {self.background_exposure / self.exposure:.4g} exposures"
        return words

    @property
    def e_low(self) -> float:
        """The centre of the lowest fitted channel in keV: the highest E_low for this fit."""
        return float(self.response.channels[self.fitted][0].mean())

    @cached_property
    def in_band(self) -> Flags:
        """The channels of the SNR."""
        return self.response.within(self.band)

    @cached_property
    def fitted(self) -> Flags:
        """The channels of the fits."""
        return self.response.within(self.fit_range) & self.response.area.any(axis=0)

    @cached_property
    def background(self) -> Floats:
        """The background counts expected in each channel."""
        return self.background_rate * self.exposure

    @cached_property
    def background_variance(self) -> Floats:
        """The variance of the estimate of `background`."""
        return self.background * self.exposure / (self.background_exposure or math.inf)

    def draw_backgrounds(self, generator: np.random.Generator, size: int) -> Floats | None:
        """Return estimates of the background [spectrum, channel], or None if it is exact."""
        if self.background_exposure is None:
            return None
        shape = (size, len(self.background))
        return generator.normal(self.background, np.sqrt(self.background_variance), shape)

    @property
    def band_width(self) -> float:
        """ΔE in keV."""
        return float(np.diff(self.response.channels[self.in_band]).sum())

    def source_counts(self, with_line: bool) -> Floats:
        """Return the burst's counts in each channel, for an amplitude of 1."""
        line = self.line if with_line else None
        flux = photon_flux(self.response.photon_bins, self.continuum, line)
        return np.asarray(np.einsum("j,jc->c", flux, self.response.area) * self.exposure)

    def snr(self, counts: Floats) -> Floats:
        """Return eq. 13 for each row of `counts`."""
        total = counts[:, self.in_band].sum(axis=1)
        excess = total - self.background[self.in_band].sum()
        return np.where(total > 0, excess / np.sqrt(np.maximum(total, 1e-300) * self.band_width), 0)

    def expect(self, snr: Floats, with_line: bool) -> tuple[Floats, Floats]:
        """Return the amplitudes and the noise-free spectra [spectrum, channel] that have `snr`."""
        shape, scale = self.source_counts(with_line), snr**2 * self.band_width
        excess = scale / 2 + np.sqrt(scale**2 / 4 + scale * self.background[self.in_band].sum())
        amplitude = excess / shape[self.in_band].sum()
        counts = amplitude[:, None] * shape + self.background
        if not counts.max() < _MOST_COUNTS:
            raise InputError(
                f"{self.response.source}: an SNR of {snr.max():.3g} needs over {_MOST_COUNTS:g} "
                "counts in a channel. Choose a stronger line, a lower SNR or another band."
            )
        return amplitude, counts

    def fit(
        self, counts: Floats, amplitude: Floats, backgrounds: Floats | None = None
    ) -> tuple[Floats, Flags, Floats]:
        """Return `fit_spectra` of each row of `counts`, whose true amplitudes are given.

        `backgrounds` holds each row's estimate of the background, by default the true one.
        """
        model, search = self.problem
        starts = np.tile(self.truth, (len(counts), 2, 1))
        starts[:, :, folding.AMPLITUDE] = np.log(amplitude)[:, None]
        starts[:, :, folding.STRENGTH] = 0
        # A faint spectrum's break, or one that a line distorts, can fit in more than one place.
        starts[:, 1, : folding.STRENGTH] += [0.9, 0.4, -1.3, -0.3]
        starts = np.clip(starts, search.lower, search.upper)
        fitted = np.ascontiguousarray(counts[:, self.fitted], dtype=float)
        units = self.line_flux(amplitude)
        if backgrounds is None:
            return fit_spectra(model, search, fitted, starts, units)
        fits = []
        for row, estimate in enumerate(backgrounds):
            own, one = model._replace(background=estimate[self.fitted]), slice(row, row + 1)
            fits.append(fit_spectra(own, search, fitted[one], starts[one], units[one]))
        deviances, converged, parameters = map(np.concatenate, zip(*fits, strict=True))
        return deviances, converged, parameters

    def line_flux(self, amplitude: Floats) -> Floats:
        """Return the photons/cm²/s that an emission line of these parameters would add."""
        return amplitude * self.continuum.density(np.array(self.line.energy)) * self.line.strength

    def snr_for_gain(self, gain: float) -> float:
        """Return the SNR at which the line lowers a noise-free spectrum's deviance by `gain`."""
        snr = np.array([5.0])
        for _ in range(12):
            amplitude, counts = self.expect(snr, True)
            deviances = self.fit(counts, amplitude)[0]
            # The gain grows about as SNR².
            factor = math.sqrt(gain / max(deviances[0, 0] - deviances[0, 1], gain / 100))
            snr = snr * factor
            if abs(factor - 1) < 0.01:
                break
        return float(snr[0])

    @property
    def truth(self) -> Floats:
        """The true parameters, in the order of `folding`, for an amplitude of 1."""
        continuum, line = self.continuum, self.line
        drop = min(continuum.alpha - continuum.beta, _NO_BREAK)
        shape = [math.log(line.energy), math.log(line.width / line.energy)]
        strength = math.asinh(1.0 if line.emission else line.strength)
        return np.array([0, continuum.alpha, math.log(continuum.e_fold), drop, strength, *shape])

    def _bounds(self) -> tuple[Floats, Floats]:
        truth, line = self.truth, self.line
        most = math.asinh(1e6 if line.emission else max(20.0, 2 * line.strength))
        least = (-most if line.emission else -math.asinh(5)) if self.either_sign else 0.0
        fold = min(math.log(self.fit_range[0]), truth[folding.FOLD] - 1)
        lower = np.array([-80, -3, fold, min(0.1, truth[3]), least, *truth[5:]])
        upper = np.array([80, 5, max(14, truth[2] + 2), 15, most, *truth[5:]])
        if truth[folding.DROP] == _NO_BREAK:
            lower[folding.DROP] = upper[folding.DROP] = _NO_BREAK
        if self.search_range is not None:
            bins, relative = self.response.photon_bins, line.width / line.energy
            low, high = bins[np.searchsorted(bins[:-1, 1], line.energy)]
            # The response cannot tell apart lines much narrower than its photon bins.
            narrowest = max(relative / 3, (high - low) / (high + low))
            widest = max(min(3 * relative, 0.5), 2 * narrowest)
            lower[folding.CENTRE :] = np.log([self.search_range[0], narrowest])
            upper[folding.CENTRE :] = np.log([self.search_range[1], widest])
        return lower, upper

    @cached_property
    def problem(self) -> tuple[folding.Folding, Search]:
        """The arguments of the compiled fit."""
        line, (lower, upper) = self.line, self._bounds()
        area = self.response.area[:, self.fitted]
        bins, area = self.response.photon_bins[area.any(axis=1)], area[area.any(axis=1)]
        (first, narrowest), last = np.exp(lower[folding.CENTRE :]), math.exp(upper[folding.CENTRE])
        regions = [(n * first, n * last) for n in line.orders]
        nodes = Nodes.resolving(bins, regions, narrowest / (3 if self.search_range is None else 1))
        spans = (upper - lower)[folding.CENTRE :] / [narrowest, 0.6]
        centres, breadths = (
            np.linspace(lower[p], upper[p], math.ceil(span) + 1)
            for p, span in zip((folding.CENTRE, folding.BREADTH), spans, strict=True)
        )
        templates = np.empty((len(centres), len(breadths), len(bins)))
        for row, column in np.ndindex(templates.shape[:2]):
            energy, width = np.exp([centres[row], centres[row] + breadths[column]])
            trial = dataclasses.replace(line, energy=energy, width=width)
            templates[row, column] = nodes.integrate(trial.profile(nodes.energy))
        templates[templates < 1e-5 * templates.max(axis=2, keepdims=True)] = 0
        if not line.emission:
            templates /= -np.maximum(bins[:, 1] - bins[:, 0], 1e-300)
        model = folding.Folding(
            nodes.energy,
            np.log(nodes.energy / PIVOT),
            nodes.weight,
            nodes.starts,
            np.ascontiguousarray(area * self.exposure),
            self.background[self.fitted],
            float(line.harmonic),
            line.emission,
            self.background_variance[self.fitted] if self.background_exposure else np.empty(0),
        )
        return model, Search(lower, upper, centres, breadths, templates, MAX_STEPS)
