"""Time 3ML on the sample that `real_bursts.py` wrote. It runs in a Python that has 3ML.

Each interval is fitted with a cutoff power law, jointly over the detectors and by pgstat. Then each
line is added at its fixed energy and width, starting from that fit; a pair has two free fluxes.
Only those last fits are timed, and without their covariances, so the figure flatters 3ML.
"""

from __future__ import annotations

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import threeML as ml
from threadpoolctl import threadpool_limits
from threeML.minimizer.minimization import FitFailed
from threeML.utils.OGIP.response import InstrumentResponse
from threeML.utils.spectrum.binned_spectrum import BinnedSpectrumWithDispersion


def _plugin(name: str, detector: dict[str, Any]) -> Any:
    data = {key: np.array(values) for key, values in detector.items()}
    edges = (np.r_[data[key][:, 0], data[key][-1, 1]] for key in ("channels", "photon_bins"))
    common = detector["exposure"], InstrumentResponse(data["area"].T, *edges)
    observed = BinnedSpectrumWithDispersion(data["counts"], *common, is_poisson=True)
    background = BinnedSpectrumWithDispersion(
        data["background"], *common, count_errors=data["background_error"], is_poisson=False
    )
    return ml.DispersionSpectrumLike(name, observed, background, verbose=False)


def _fit(data: Any, shape: Any) -> float:
    """Fit `shape` in place, and return the CPU seconds of the fit alone."""
    model = ml.Model(ml.PointSource("burst", 0, 0, spectral_shape=shape))
    likelihood = ml.JointLikelihood(model, data)
    start = time.process_time()
    likelihood.fit(quiet=True, compute_covariance=False)
    return time.process_time() - start


def _with_line(data: Any, plain: Any, energy: float, width: float, harmonic: float) -> float:
    shape = ml.Cutoff_powerlaw(**{name: each.value for name, each in plain.parameters.items()})
    scale = plain(energy) * width * energy + 1e-4  # about the flux of a line as high as that
    lines = [ml.Gaussian(mu=n * energy, sigma=n * width * energy) for n in (1, 2)[: 1 + harmonic]]
    for line in lines:
        line.F.bounds, line.F.value, line.F.delta = (-1e3, 1e3), 0.01 * scale, 0.01 * scale
        line.mu.fix = line.sigma.fix = True
        shape += line
    return _fit(data, shape)


def main() -> None:
    """Print the version, and the seconds of each fit that converged, as a line of JSON."""
    seconds = []
    for interval in json.loads(Path(sys.argv[1]).read_text()):
        data = ml.DataList(*(_plugin(f"d{i}", d) for i, d in enumerate(interval["detectors"])))
        plain = ml.Cutoff_powerlaw(K=0.05, piv=100.0, index=-1.2, xc=200.0)
        _fit(data, plain)
        for energy, width, harmonic in interval["lines"]:
            try:
                seconds.append(_with_line(data, plain, energy, width, bool(harmonic)))
            except FitFailed:
                continue
    print(json.dumps({"version": ml.__version__, "seconds": seconds}))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
