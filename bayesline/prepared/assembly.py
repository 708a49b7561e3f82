"""A burst from its prepared spectra: which of them are one detector, and which are used."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesline.arrays import Flags, Floats, Interval
from bayesline.display import some
from bayesline.errors import InputError
from bayesline.instruments.names import detector_key
from bayesline.prepared.channels import (
    channel_groups,
    fitted_range,
    usable_channels,
    without_dead_ends,
)
from bayesline.prepared.detector import binned_detector, with_own_noise
from bayesline.prepared.spectrum import PreparedSpectrum
from bayesline.prepared.time_bins import Account, Placed, common_bins, disjoint, on_clocks
from bayesline.spectral.binned import BinnedBurst, BinnedDetector
from bayesline.spectral.binning import MAX_CHANNELS, require_searchable
from bayesline.spectral.instrument_defaults import DEFAULTS

#: Each independent background costs a mode of error, so more intervals than this are merged.
MOST_BACKGROUNDS = 48


@dataclass(eq=False)
class _Band:
    """The spectra of one detector that have the same channels. Konus-Wind has two such sets."""

    name: str
    detector: str
    placed: list[Placed]
    floor: float = 0.0

    def usable(self, energies: Interval | None) -> Flags:
        spectra = [each.spectrum for each in self.placed]
        ranges = (fitted_range(each, energies) for each in spectra)
        marks = [
            usable_channels(each, (max(low, self.floor), high))
            for each, (low, high) in zip(spectra, ranges, strict=True)
        ]
        return without_dead_ends(np.array(marks), spectra)


def assemble(
    name: str,
    spectra: Sequence[PreparedSpectrum],
    account: Account,
    energies: Interval | None = None,
    window: Interval | None = None,
    wanted: Collection[str] = (),
) -> BinnedBurst | None:
    """Return the burst, or None if no spectrum can be used. `account` learns what was left out."""
    bands, tops = [], dict[str, float]()
    for band in _bands(spectra, account):
        try:
            if wanted and not {detector_key(band.name), detector_key(band.detector)} & {*wanted}:
                raise InputError("its detector is not among --detectors")
            band.placed = with_own_noise(disjoint(_of_one_kind(band.placed, account), account))
            if band.placed:
                _cut_above(band, tops, energies, account)
                bands.append(band)
        except InputError as error:
            account.reasons |= {each.spectrum: str(error) for each in band.placed}
    if not bands:
        return None
    start, stop, placed = common_bins([band.placed for band in bands], account)
    start, stop, placed = _chosen_bins(start, stop, placed, window, account)
    detectors, fitted, used = [], [], list[PreparedSpectrum]()
    for band, own in zip(bands, placed, strict=True):
        if own:
            band.placed, usable = own, replace(band, placed=own).usable(energies)
            members = [each.spectrum for each in own]
            first, after, notes = channel_groups(members, usable, MAX_CHANNELS // len(bands))
            detectors.append(binned_detector(band.name, own, usable, (first, after), len(start)))
            fitted.append(_description(detectors[-1], members[0], notes))
            used += members
    if not detectors:
        return None
    require_searchable(len(start), sum(len(each.channels) for each in detectors))
    window = window or _bright_part(start, stop, detectors)
    notes = [f"Fitted {'; '.join(fitted)}.", *_unlinked(used), *account.notes]
    notes += [note for each in used for note in each.notes]
    said = tuple(f"{name}: {note}" for note in dict.fromkeys(notes))
    flags = frozenset(flag for each in used for flag in each.flags)
    return BinnedBurst(name, start, stop, tuple(detectors), window, flags, said)


def _bands(spectra: Sequence[PreparedSpectrum], account: Account) -> list[_Band]:
    """Sort the spectra by detector, and a detector's by their channels, the lowest first."""
    placed, names = on_clocks(spectra), _detector_names(spectra, account)
    detectors: dict[tuple[str, str], list[list[Placed]]] = {}
    for each in spectra:
        sets = detectors.setdefault((each.clock, names[each]), [])
        own = next((own for own in sets if _same_channels(own[0].spectrum, each)), None)
        if own is None:
            sets.append(own := [])
        own.append(placed[each])
    bands, uses = [], Counter(name for _, name in detectors)
    for (clock, name), sets in sorted(detectors.items()):
        sets.sort(key=lambda own: _order_of_bands(own[0].spectrum.response.channels))
        name = name if uses[name] == 1 else f"{clock.lower()}-{name}"
        for number, own in enumerate(sets, start=1):
            bands.append(_Band(f"{name}-{number}" if len(sets) > 1 else name, name, own))
    return bands


def _order_of_bands(channels: Floats) -> tuple[float, int]:
    return round(math.log(channels.max()) / 0.4), -len(channels)


def _same_channels(one: PreparedSpectrum, other: PreparedSpectrum) -> bool:
    pairs = [(one.response.channels, other.response.channels, 0.1)]
    pairs.append((one.response.photon_bins, other.response.photon_bins, 1e-3))
    return all(a.shape == b.shape and np.allclose(a[1:-1], b[1:-1], rtol) for a, b, rtol in pairs)


def _detector_names(
    spectra: Sequence[PreparedSpectrum], account: Account
) -> dict[PreparedSpectrum, str]:
    """Name each spectrum's detector. Those with no name are one, unless they show otherwise."""
    names = {each: each.detector or each.instrument.lower() for each in spectra}
    for instrument in dict.fromkeys(each.instrument for each in spectra):
        own = [each for each in spectra if each.instrument == instrument and not each.detector]
        files: dict[str, list[PreparedSpectrum]] = {}
        for each in own:
            files.setdefault(each.pairing.spectrum.path, []).append(each)
        heads = [rows[0] for rows in files.values()]
        times = {str(np.round([each.times for each in rows], 2)) for rows in files.values()}
        exposures = [each.exposure for each in heads]
        distinct = len({each.response.area.tobytes() for each in heads}) == len(heads) > 1
        if distinct and len(times) == 1 and max(exposures) < 1.25 * min(exposures):
            stems = {path: "_".join(rows[0].pairing.spectrum.words) for path, rows in files.items()}
            if len(set(stems.values()) - {""}) < len(stems):
                stems = {
                    path: os.path.relpath(path, os.path.commonpath([*files])) for path in files
                }
            names |= {each: stems[each.pairing.spectrum.path] for each in own}
            account.notes.append(
                f"{', '.join(stems.values())} name no detector. They were taken to differ, "
                "as their responses differ and their times do not."
            )
    return names


def _of_one_kind(placed: list[Placed], account: Account) -> list[Placed]:
    """Keep the spectra that have the detector's usual sort of errors and background."""
    kinds = [(p.spectrum.background is not None, p.spectrum.variance is None) for p in placed]
    usual = max(set(kinds), key=lambda kind: (kind[0], kinds.count(kind), kind[1]))
    model = placed[kinds.index(usual)].spectrum.pairing.label
    for each, kind in zip(placed, kinds, strict=True):
        if kind != usual:
            lack = "no background" if kind[0] != usual[0] else "another sort of errors"
            account.reasons[each.spectrum] = f"has {lack}, unlike {model} of the same detector"
    return [each for each, kind in zip(placed, kinds, strict=True) if kind == usual]


def _cut_above(
    band: _Band, tops: dict[str, float], energies: Interval | None, account: Account
) -> None:
    """Start a detector's band where its lower one ends, as both count the same photons."""
    spectra, whole = [each.spectrum for each in band.placed], band.usable(energies)
    band.floor = tops.get(band.detector, 0.0)
    usable = band.usable(energies)
    try:
        after = channel_groups(spectra, usable, MAX_CHANNELS)[1]
    except InputError:
        if usable.sum() < whole.sum():
            raise InputError(
                "has the energies of another spectrum of its detector, in other channels, and no "
                "photon may count twice"
            ) from None
        raise
    if usable.sum() < whole.sum():
        account.notes.append(
            f"{band.name} is fitted only above {band.floor:.4g} keV: below, it holds the same "
            "photons as the detector's lower range."
        )
    tops[band.detector] = float(spectra[0].response.channels[after[-1] - 1, 1])


def _chosen_bins(
    start: Floats,
    stop: Floats,
    placed: list[list[Placed]],
    window: Interval | None,
    account: Account,
) -> tuple[Floats, Floats, list[list[Placed]]]:
    """Keep the bins within the window, and merge them if there are too many backgrounds."""
    kept = np.ones(len(start), dtype=bool)
    if window is not None and any(each.spectrum.timed for own in placed for each in own):
        kept = np.minimum(stop, window[1]) - np.maximum(start, window[0]) > 1e-3 * (stop - start)
        for each in (each for own in placed for each in own if not kept[each.bin]):
            account.reasons[each.spectrum] = (
                f"lies outside the window, {window[0]:g} to {window[1]:g} s"
            )
    placed = [[each for each in own if kept[each.bin]] for own in placed]
    backgrounds = [[each.spectrum.background for each in own] for own in placed]
    most = max(len({each.origin for each in own if each}) for own in backgrounds)
    step = math.ceil(kept.sum() / MOST_BACKGROUNDS) if most > MOST_BACKGROUNDS else 1
    if step > 1:
        account.notes.append(
            f"Intervals were merged {step} at a time, as over {MOST_BACKGROUNDS} have independent "
            "backgrounds."
        )
    place, start, stop = (kept.cumsum() - 1) // step, start[kept], stop[kept]
    last = np.minimum(np.arange(step, len(stop) + step, step), len(stop)) - 1
    placed = [[replace(each, bin=int(place[each.bin])) for each in own] for own in placed]
    return start[::step], stop[last], placed


def _description(detector: BinnedDetector, first: PreparedSpectrum, remarks: list[str]) -> str:
    remarks = [detector.statistic, *remarks]
    if first.background is None and first.variance is None:
        remarks.append("no background, so all counts are taken as the source's")
    if detector.instrument not in DEFAULTS:
        remarks.append(f"no defaults for {detector.instrument}")
    low, high = (float(f"{end(detector.channels):.3g}") for end in (np.min, np.max))
    return f"{detector.name} over {low:g}–{high:g} keV ({', '.join(remarks)})"


def _unlinked(spectra: Sequence[PreparedSpectrum]) -> list[str]:
    pairs = {
        f"{os.path.basename(pairing.spectrum.path)} with {' and '.join(pairing.unlinked)}"
        for pairing in (each.pairing for each in spectra)
        if pairing.unlinked
    }
    return [f"Paired by names and headers, for want of links: {some(pairs)}."] * bool(pairs)


def _bright_part(start: Floats, stop: Floats, detectors: Sequence[BinnedDetector]) -> Interval:
    """Return the bins that hold the middle 90% of the net counts."""
    net = np.cumsum(sum((each.counts - each.background).sum(axis=1) for each in detectors))
    if not net[-1] > 0:
        return float(start[0]), float(stop[-1])
    first, last = (int(np.argmax(net >= share * net[-1])) for share in (0.05, 0.95))
    return float(start[first]), float(stop[last])
