import by_hand
import numpy as np
import pandas as pd
import pytest

import bayesline as bl


def test_the_chance_of_a_hidden_line_in_closed_form():
    table = pd.DataFrame({"burst": list("abcd"), "m": [0.25, 1, 0, 0.5], "detected": 0})
    rows = bl.rank(table).bursts
    assert [row.burst for row in rows] == ["b", "d", "a", "c"]
    # 1 − E[(1 − f)^(1 − m)] under Beta(1, M + 1)
    expected = [1 - 2.75 / (3.75 - row.m) for row in rows]
    assert [row.line_probability for row in rows] == pytest.approx(expected, abs=1e-12)
    assert (rows[0].detector, rows[0].max_snr) == (None, None)


@pytest.mark.parametrize("alpha", [0, 0.004])
def test_light_curves_with_a_detection(alpha):
    frame = by_hand.random_survey(5, detected=1, rate=150)
    bursts, (rate, weight) = by_hand.best_spectra(frame), by_hand.uniform_rule()
    rows = {row.burst: row for row in bl.rank(frame, bl.Sigmoid(7, false_positive=alpha)).bursts}
    evidence = by_hand.likelihood(bursts, rate, alpha=alpha) @ weight
    for index, burst in enumerate(bursts):
        others = by_hand.likelihood(bursts[:index] + bursts[index + 1 :], rate, alpha=alpha)
        lineless = np.exp(-rate) * by_hand.likelihood([burst], 0.0, alpha=alpha) * others @ weight
        row = rows[f"b{index:03d}"]
        assert row.line_probability == pytest.approx(1 - lineless / evidence, abs=1e-10)
        assert row.max_snr == pytest.approx(burst[0].max())


def test_a_summary_has_nothing_to_rank():
    with pytest.raises(bl.InputError, match="no bursts to rank"):
        bl.rank("batse-gb880205")
