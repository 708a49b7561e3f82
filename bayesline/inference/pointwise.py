"""Each burst's log likelihood at each draw, for ArviZ's LOO."""

from __future__ import annotations

import itertools

import numpy as np
import xarray as xr

from bayesline.arrays import Floats
from bayesline.display import counted
from bayesline.inference.marginal import Marginal
from bayesline.inference.preparation import Prepared
from bayesline.likelihood.reduced import ReducedSurvey
from bayesline.storage.results import labelled


def pointwise_groups(
    survey: Prepared, posterior: Marginal, draws: xr.Dataset
) -> dict[str, xr.Dataset]:
    """Return ArviZ's ``log_likelihood`` and ``observed_data`` groups."""
    reduced, rate = survey.likelihood, draws["lines_per_burst"].values.ravel()
    assert isinstance(reduced, ReducedSurvey)
    if posterior.ensemble is None:
        values = np.hstack(list(reduced._terms(rate)))
    else:
        values = _interpolated(posterior, rate, draws["standard_normal"].values)
    # ArviZ's importance sampling fails on a term that is the same at every draw.
    used = np.ptp(values, axis=1) > 1e-10
    if not used.all():
        survey.caution(
            f"The pointwise log likelihood leaves out {counted(int((~used).sum()), 'burst')} in "
            "which no line could be seen, as LOO cannot take a constant term. To compare two "
            "fits by LOO, select the bursts that both have."
        )
    if not used.any():
        return {}
    names = [name for name, kept in zip(reduced.bursts, used, strict=True) if kept]
    coords = {"chain": draws["chain"], "draw": draws["draw"], "burst": names}
    shaped = values[used].T.reshape(*draws["f"].shape, -1)
    terms = labelled(shaped, "log likelihood of each burst", dims=tuple(coords))
    seen = labelled(1 * reduced.detected[used], "whether a line was detected", dims="burst")
    return {
        "log_likelihood": xr.Dataset({"detected": terms}, coords),
        "observed_data": xr.Dataset({"detected": seen}, {"burst": coords["burst"]}),
    }


def _interpolated(posterior: Marginal, rate: Floats, z: Floats) -> Floats:
    """Return each burst's share of the spline, as [burst, draw]."""
    from bayesline.inference.likelihood_spline import rate_weights
    from bayesline.inference.model_grid import RATES

    ensemble, surface = posterior.ensemble, posterior.surface
    assert ensemble is not None and surface is not None
    z, along, total = z.reshape(len(rate), -1), rate_weights(rate), np.zeros((1, 1))
    weights = [b(np.clip(z[:, i], b.x[0], b.x[-1])) for i, b in enumerate(surface.bases)]
    for index in itertools.product(*(range(len(nodes)) for nodes in ensemble.axes)):
        (reduced,) = ensemble.at(tuple(float(ensemble.axes[a][i]) for a, i in enumerate(index)))
        assert isinstance(reduced, ReducedSurvey)
        table = reduced._pointwise(reduced._curves.log_miss(RATES))
        share = np.prod([weights[axis][:, i] for axis, i in enumerate(index)], axis=0)
        total = total + np.where(np.isfinite(table), table, -700) @ along.T * share
    return total
