"""What must hold for any light curve. The examples are seeded in conftest.py."""

import numpy as np
import pandas as pd
import pytest
from by_hand import light_curve
from hypothesis import given
from hypothesis import strategies as st

import bayesline as bl

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")

laws = st.one_of(
    st.just(bl.Uniform()),
    st.floats(-7, 2.5).map(lambda power: bl.Exponential(10**power)),
    st.floats(-4, 0.999).map(bl.PowerLaw),
)
models = st.builds(
    bl.Model,
    st.builds(bl.Sigmoid, st.floats(1, 10)) | st.builds(bl.Step, st.floats(1, 10)),
    laws,
    occurrence=st.sampled_from(["poisson", "single"]),
    detectors=st.sampled_from(["best", "any"]),
)


@st.composite
def bursts(draw):
    parts = []
    for name in "xyz"[: draw(st.integers(1, 3))]:
        # Whole ticks make ties between detectors common, which a shift must not break.
        ticks = draw(st.lists(st.integers(1, 30), min_size=2, max_size=12))
        edges = np.cumsum(ticks) * 0.064
        rates = [draw(st.integers(100, 2000)) for _ in ticks[1:]]
        parts.append(light_curve(edges, np.round(rates * np.diff(edges)), detector=name))
    return pd.concat(parts, ignore_index=True)


@given(st.lists(st.floats(-4, 3), min_size=1, max_size=30), laws)
def test_weights_are_a_distribution(powers, law):
    gamma = bl.persistence_weights(np.cumsum([0, *10 ** np.array(powers)]), law)
    assert gamma.min() >= 0
    assert gamma.sum() == pytest.approx(1, abs=1e-10)


@given(bursts(), models)
def test_m_is_a_probability_and_q_falls(rows, model):
    reduced = bl.reduce(rows, model)
    log_miss = reduced.log_miss(np.linspace(0, 1, 30)).values[0]
    assert 0 <= reduced.m[0] <= 1
    assert log_miss[0] == 0
    assert (log_miss[1:] <= log_miss[:-1]).all()


@given(bursts(), models, st.integers(0, 1000))
def test_row_order_changes_nothing(rows, model, seed):
    plain, shuffled = (bl.reduce(r, model) for r in (rows, rows.sample(frac=1, random_state=seed)))
    assert plain.origin.sha256 == shuffled.origin.sha256
    assert plain.log_miss(0.5).item() == shuffled.log_miss(0.5).item()


@given(bursts(), models, st.floats(-1e3, 1e3))
def test_a_shift_in_time_changes_nothing(rows, model, shift):
    moved = rows.assign(t_start=rows.t_start + shift, t_stop=rows.t_stop + shift)
    assert bl.reduce(moved, model).m[0] == pytest.approx(bl.reduce(rows, model).m[0], rel=1e-8)
