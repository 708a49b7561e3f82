"""The population's PyMC model, and its draws. Importing this module imports PyMC.

The density and its gradient come from NumPy. As a graph they take over a minute to compile.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayesline.arrays import Floats
from bayesline.inference import nuts
from bayesline.inference.line_types.gaussian_mixture import Mixture
from bayesline.inference.line_types.population_model import PopulationModel
from bayesline.inference.sampling import Sampling

pm = nuts.import_pymc()

import pytensor.tensor as pt  # noqa: E402  (only after import_pymc has found it a folder)
from pytensor.compile.mode import Mode  # noqa: E402
from pytensor.graph.op import Op  # noqa: E402


class _Warped(Op):
    """ln of the posterior of z over a standard normal, and its gradient."""

    itypes, otypes = [pt.dvector], [pt.dscalar, pt.dvector]

    def __init__(self, population: PopulationModel, mixture: Mixture) -> None:
        self._population, self._mixture = population, mixture

    def perform(self, node: Any, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        with np.errstate(all="ignore"):  # NUTS tries wild points while it tunes
            value, gradient = self._mixture.warped(inputs[0], self._population.with_gradient)
        outputs[0][0], outputs[1][0] = np.asarray(value), gradient

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    L_op = pullback  # its name before PyTensor 3


def sample_population(
    population: PopulationModel, mixture: Mixture, settings: Sampling
) -> tuple[Floats, xr.Dataset]:
    """Run NUTS. Return the free variables as [chain × draw, axis], and ``sample_stats``."""
    size, axes = mixture.means.shape
    with nuts.quietly(), pm.Model() as model:
        z = pm.Normal("z", shape=axes)
        pm.Potential("population", _Warped(population, mixture)(z)[0])
    counts = {name: getattr(settings, name) for name in ("seed", "draws", "tune", "chains")}
    plain = {"mode": Mode("py", "fast_run")}
    groups = nuts.run_nuts(model, target_accept=0.85, compile_kwargs=plain, **counts)
    draws = groups["posterior"]["z"].values.reshape(-1, axes)
    x = mixture.place(draws.repeat(size, axis=0), np.tile(np.arange(size), len(draws)))
    odds = (population.log_density(x) - mixture.log_density(x)).reshape(-1, size)
    odds += np.log(mixture.weights)
    odds += np.random.default_rng([settings.seed, 1]).gumbel(size=odds.shape)
    return mixture.place(draws, odds.argmax(axis=1)), groups["sample_stats"]
