"""Which of the files that were left out are no loss, as `fetch` brings more than a survey needs."""

from __future__ import annotations

from collections.abc import Iterable

from bayesline.bursts.band_curve import OUT_OF_BAND
from bayesline.instruments.inventory import ORPHAN, DetectorFiles, LeftOut


def needless_files(kept: Iterable[DetectorFiles], left_out: Iterable[LeftOut]) -> frozenset[str]:
    """Name the files that nobody need look at, given the detectors of the bursts that were kept."""
    reasons = {each.file: each.reason for each in left_out}
    # An orphan's data file is listed with the cause.
    names = {name for name, reason in reasons.items() if reason.startswith(ORPHAN)}
    for files in kept:
        for source in (each for each in (*files.data, *files.responses) if each.name in reasons):
            reason, identity = reasons[source.name], source.identity
            if (
                reason.startswith("is a spare response")
                # Two PHA files may hold different times, where a mission's hold the same.
                or (reason.startswith("is a duplicate") and identity.kind != "PHA")
                or (identity.instrument == "GBM-BGO" and OUT_OF_BAND in reason)
                # BATSE's data have their own angle.
                or (identity.instrument.startswith("BATSE") and source in files.responses)
            ):
                names.add(source.name)
    return frozenset(names)
