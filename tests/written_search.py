"""A search written down figure by figure, for tests of what is made of one."""

import json

import numpy as np
import xarray as xr

from bayesline.lines.stored.result import Search

LINE = "absorption:60,6,0.7"
#: Two bins of 1 s. Lines of the whole burst are in class 0, and those of one bin in class 1.
EDGES = [0.0, 1.0, 2.0]
#: Under uniform persistence a line starts in the first quarter and ends in the last with
#: probability 2 · (1/4)².
WHOLE = 1 / 8


def search_of(log_bayes, m=0.5, *, names=None, brief=None, left_out=(), **columns):
    """Return a search whose `LINE` has these ln B and m, and whose family has half of each.

    `brief` is ln B for lines of one bin, if that differs. `columns` replace those of the root.
    """
    count = len(log_bayes)
    names = names or [f"b{index:04d}" for index in range(count)]
    logs, ms, weight = np.zeros((3, count, 8))
    logs[:, 0], logs[:, 1] = log_bayes, log_bayes if brief is None else brief
    ms[:, :2], weight[:, :2] = np.reshape(m, (-1, 1)), [WHOLE, 1 - WHOLE]
    values = {
        "detector_names": "n0,n1",
        "flags": "",
        "digest": names,
        "simulated": 0,
        "detected": 0,
        "log_bayes_factor": log_bayes,
        "m": m,
        "bin_count": 2,
        "edge_count": 3,
        "energy": 60.0,
        "energy_error": 1.0,
        "sigma": 6.0,
        "strength": -0.7,
        "harmonic": 0.0,
        "equivalent_width": 8.0,
        "equivalent_width_error": 1.0,
    } | columns
    attrs = Search._attrs(left_out=list(left_out), threshold=1e-4, simulated=False)
    root = xr.Dataset(
        {name: ("burst", np.broadcast_to(value, count)) for name, value in values.items()},
        {"burst": names},
        attrs | {"lines": json.dumps([LINE])},
    )
    plane, cube = ("burst", "duration"), ("burst", "line", "duration")
    evidence = xr.Dataset(
        {
            "weight": (plane, weight),
            "family_log_bayes": (plane, logs / 2),
            "family_m": (plane, ms / 2),
            "line_log_bayes": (cube, logs[:, None]),
            "line_m": (cube, ms[:, None]),
        },
        {"burst": names, "line": [LINE]},
        {"family": "any line", "family_low": 10.0, "family_high": 1000.0},
    )
    clock = xr.Dataset({"edges": ("edge", np.tile(EDGES, count))})
    return Search(root, {"evidence": evidence, "clock": clock})
