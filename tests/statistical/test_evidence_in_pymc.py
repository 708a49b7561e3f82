"""The likelihood from evidence as PyMC sees it."""

import numpy as np
import pytest
from written_search import LINE, search_of

import bayesline as bl
from bayesline.inference.nuts import import_pymc


def test_the_term_and_its_gradient_hold_for_logs_of_a_thousand():
    pm = import_pymc()
    with pm.Model() as model:
        f = pm.Flat("f")
        bl.likelihood_term(search_of([1000.0, -1000.0, -1000.0, np.log(3)]), f, line=LINE)
    value, slope = model.compile_logp(mode="FAST_COMPILE"), model.compile_dlogp(mode="FAST_COMPILE")
    for f in (1e-9, 0.3, 0.999):
        assert value({"f": f}) == pytest.approx(1000 + np.log(f * (1 - f) ** 2 * (1 + 2 * f)))
        assert slope({"f": f}) == pytest.approx([1 / f - 2 / (1 - f) + 2 / (1 + 2 * f)])
