"""NUTS and its diagnostics, alike on PyMC 5 with ArviZ 0.23 and on PyMC 6 with ArviZ 1.

The first pair returns InferenceData and the second a DataTree. Both become plain Datasets here.
Importing this module does not import PyMC.
"""

from __future__ import annotations

import functools
import logging
import os
import secrets
import subprocess
import sys
import sysconfig
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from bayesline.errors import InputError, require_count
from bayesline.progress import progress

MOST_CHAINS = 100
#: In all chains together, tuning included. PyMC keeps about a kilobyte for each.
MOST_STEPS = 2_000_000


def require_run(draws: int, tune: int, chains: int) -> tuple[int, int, int]:
    """Return the size of a run of NUTS, checked."""
    draws = require_count("draws", draws, at_least=20, at_most=MOST_STEPS)
    tune = require_count("tune", tune, at_most=MOST_STEPS)
    chains = require_count("chains", chains, at_least=1, at_most=MOST_CHAINS)
    require_count("chains × (draws + tune)", chains * (draws + tune), at_most=MOST_STEPS)
    return draws, tune, chains


def choose_seed(seed: int | None) -> int:
    """Return the user's seed, checked, or a new one to record."""
    if seed is None:
        return secrets.randbelow(2**31)
    if require_count("seed", seed) >= 2**63:
        raise InputError(f"seed must be below 2^63, not {seed}")
    return int(seed)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence PyMC's log and ArviZ's notices. Diagnostics are reported by the caller."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings():
            for category in (FutureWarning, DeprecationWarning, RuntimeWarning):
                warnings.simplefilter("ignore", category)
            warnings.filterwarnings("ignore", module="pytensor|pymc|arviz|numba")
            yield
    finally:
        logging.disable(before)


def import_pymc() -> Any:
    """Return the ``pymc`` module, which takes seconds to import."""
    if "pytensor" not in sys.modules and not os.access(os.path.expanduser("~"), os.W_OK):
        _compile_elsewhere()
    with quietly():
        import pytensor

        if pytensor.config.cxx and not _builds_extensions(pytensor.config.cxx):
            pytensor.config.cxx = ""  # as on a machine without a compiler
        import pymc

    return pymc


@functools.cache
def _builds_extensions(compiler: str) -> bool:
    """Tell whether `compiler` finds Python's headers, which PyTensor takes for granted."""
    folders = [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
    command = [compiler, "-E", *folders, "-x", "c++", "-"]
    try:
        done = subprocess.run(command, input=b"#include <Python.h>\n", capture_output=True)
    except OSError:
        return False
    return done.returncode == 0


def _compile_elsewhere() -> None:
    """PyTensor and ArviZ write under the home folder on import; lend them a temporary one."""
    import atexit
    import shutil
    import tempfile

    folder = tempfile.mkdtemp(prefix="bayesline-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [f"base_compiledir={folder}", flags]))
    os.environ.setdefault("XDG_CACHE_HOME", folder)


def run_nuts(
    model: Any,
    *,
    seed: int,
    draws: int = 2000,
    tune: int = 1000,
    chains: int = 4,
    target_accept: float = 0.95,
    **options: Any,
) -> dict[str, xr.Dataset]:
    """Sample a ``pm.Model``; return its ``posterior`` and ``sample_stats`` groups.

    Chains run one after another in this process, so a seed gives the same draws on any number
    of cores. `options` go to ``pm.sample``.
    """
    draws, tune, chains = require_run(draws, tune, chains)
    pm = import_pymc()
    with quietly(), progress("Sampling", chains * (draws + tune)) as advance:
        trace = pm.sample(
            draws,
            tune=tune,
            chains=chains,
            cores=1,
            model=model,
            random_seed=seed,
            target_accept=target_accept,
            nuts_sampler="pymc",
            progressbar=False,
            compute_convergence_checks=False,
            callback=lambda trace, draw: advance(1),
            **options,
        )
    groups = {name: _as_dataset(trace[name]) for name in ("posterior", "sample_stats")}
    if (groups["posterior"].sizes["chain"], groups["posterior"].sizes["draw"]) != (chains, draws):
        raise KeyboardInterrupt  # PyMC swallows Ctrl-C and returns the draws so far
    return groups


def _as_dataset(group: Any) -> xr.Dataset:
    dataset: xr.Dataset = group.to_dataset() if isinstance(group, xr.DataTree) else group
    dataset = dataset.drop_vars([name for name in dataset.data_vars if dataset[name].dtype == "O"])
    storable = (str, int, float, list)
    dataset.attrs = {key: item for key, item in dataset.attrs.items() if isinstance(item, storable)}
    return dataset


def effective_size(draws: Any, method: str = "bulk") -> float:
    """Return ArviZ's effective sample size of draws given as [chain, draw]."""
    with quietly():
        import arviz

        return float(arviz.ess(_labelled(draws), method=method)["x"])


def diagnostics(groups: Mapping[str, xr.Dataset], names: list[str]) -> dict[str, float]:
    """Return the worst R-hat and ESS among the scalar variables `names`, and the divergences."""
    chains = [groups["posterior"][name].transpose("chain", "draw").values for name in names]
    with quietly():
        import arviz

        r_hats = [float(arviz.rhat(_labelled(draws))["x"]) for draws in chains]
    return {
        "r_hat": float(np.max(r_hats)),
        "ess_bulk": float(np.min([effective_size(draws) for draws in chains])),
        "ess_tail": float(np.min([_tail_size(draws) for draws in chains])),
        "divergences": int(groups["sample_stats"]["diverging"].sum()),
    }


def _tail_size(draws: Any) -> float:
    # The two ArviZ versions default to different tail probabilities.
    return min(effective_size(1.0 * (draws <= np.quantile(draws, p)), "mean") for p in (0.05, 0.95))


def _labelled(draws: Any) -> xr.Dataset:
    draws = np.asarray(draws, dtype=float)
    if len(draws) == 1:  # R-hat needs two chains; the halves of one will do
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
    return xr.Dataset({"x": (("chain", "draw"), draws)})


def doubts(report: Mapping[str, float]) -> list[str]:
    """Return a sentence for each diagnostic that speaks against trusting the draws."""
    found = []
    if not report["r_hat"] < 1.01:
        found.append(f"R-hat is {report['r_hat']:.3f}, above 1.01: the chains have not mixed.")
    if not report["ess_bulk"] >= 400:
        found.append(f"The effective sample size is only {report['ess_bulk']:.0f}; draw more.")
    if report["divergences"]:
        found.append(f"NUTS had {report['divergences']:.0f} divergences, so draws may be biased.")
    return found
