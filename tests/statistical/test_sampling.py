"""NUTS, on whichever PyMC and ArviZ are installed."""

import by_hand
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesline as bl
from bayesline.inference import nuts

FRAME = by_hand.random_survey(31, bursts=10, bins=9, detected=2)
FRAME.loc[FRAME.burst == "b009", "angle"] = 120.0
BURSTS = by_hand.best_spectra(FRAME[FRAME.burst != "b009"])
SHORT = {"sample": True, "draws": 1000, "tune": 500, "chains": 2}

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")


def assert_healthy(result):
    assert result.sampled.agrees is True
    assert result.sampled.r_hat < 1.02 and result.sampled.divergences == 0
    assert result.sampled.upper_limit == pytest.approx(result.exact.upper_limit, rel=0.15)


def test_draws_agree_with_quadrature_and_arviz_opens_them(tmp_path):
    result = bl.fit(FRAME, seed=1, pointwise=True, **SHORT)
    assert_healthy(result)
    assert type(result.groups["posterior"]) is xr.Dataset
    f = result.groups["posterior"]["f"].values
    terms = result.groups["log_likelihood"]["detected"]
    assert terms.sizes["burst"] == 9 and any("leaves out 1 burst" in note for note in result.notes)
    expected = np.log(by_hand.likelihood(BURSTS, -np.log1p(-f)))
    np.testing.assert_allclose(terms.sum("burst"), expected, rtol=1e-9)

    result.save(tmp_path / "fit.nc")
    again = bl.load_result(tmp_path / "fit.nc")
    again.save(tmp_path / "fit.nc")
    assert again.to_dict() == result.to_dict() and again.seed == 1
    with nuts.quietly():
        import arviz

        opened = arviz.from_netcdf(tmp_path / "fit.nc")
        loo = arviz.loo(opened)
    np.testing.assert_array_equal(opened["posterior"]["f"], f)
    rate, weight = by_hand.uniform_rule()
    evidences = [by_hand.likelihood(BURSTS[:i] + BURSTS[i + 1 :], rate) @ weight for i in range(9)]
    left_out = np.log(by_hand.likelihood(BURSTS, rate) @ weight / np.array(evidences)).sum()
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(left_out, abs=0.3)


@pytest.mark.parametrize("chains", [1, 2])
def test_a_seed_reproduces(chains):
    def run(seed):
        return bl.fit("ginga-gb880205", sample=True, seed=seed, chains=chains, draws=60, tune=60)

    first = run(None)
    assert np.isfinite(first.sampled.r_hat)
    draws = [
        r.groups["posterior"]["f"].values for r in (first, run(first.seed), run(first.seed + 1))
    ]
    assert (draws[0] == draws[1]).all() and (draws[0] != draws[2]).any()


@pytest.mark.parametrize(
    ("M", "n", "prior", "truth"),
    [
        (1e7, 5_000_000, "jeffreys", stats.beta(5e6 + 0.5, 5e6 + 0.5)),
        (0, 0, "log_uniform:1e-4", stats.loguniform(1e-4, 1)),
    ],
)
def test_draws_follow_a_known_posterior(M, n, prior, truth):
    result = bl.fit({"M": M, "detections": n}, prior=prior, seed=2, **SHORT)
    assert result.sampled.agrees
    assert (
        stats.kstest(result.groups["posterior"]["f"].values.ravel()[::8], truth.cdf).pvalue > 0.005
    )


def test_uncertain_parameters_are_drawn_with_f():
    model = bl.load_model().replace(snr50={"median": 7, "sigma": 0.5})
    result = bl.fit(FRAME, model, seed=3, pointwise=True, **SHORT)
    assert_healthy(result)
    f, snr50 = (result.groups["posterior"][name].values[0] for name in ("f", "snr50"))
    assert stats.spearmanr(f, snr50).statistic > 0.2  # a higher threshold hides more lines
    terms = result.groups["log_likelihood"]["detected"].sum("burst").values[0]
    for i in range(0, 1000, 100):
        detect = lambda snr, angle, i=i: by_hand.sigmoid(snr, angle, snr50[i])  # noqa: E731
        expected = np.log(by_hand.likelihood(BURSTS, -np.log1p(-f[i]), detect))
        assert terms[i] == pytest.approx(expected, abs=0.01)


def test_the_term_in_a_users_model_has_the_right_value_and_gradient():
    pm = nuts.import_pymc()
    with pm.Model() as model:
        f = pm.Flat("f")
        each = pm.Flat("each", shape=10)
        bl.likelihood_term(FRAME, f, bl.load_model().replace(false_positive=1e-3))
        bl.likelihood_term(FRAME, each, name="by_burst")
    value, gradient = model.compile_logp(), model.compile_dlogp([f])

    def expected(f, each):
        own = [by_hand.likelihood([b], -np.log1p(-x)) for b, x in zip(BURSTS, each, strict=False)]
        return np.log(by_hand.likelihood(BURSTS, -np.log1p(-f), alpha=1e-3) * np.prod(own))

    each = np.linspace(0.05, 0.999, 10)
    for f in (1e-4, 0.3, 1 - 1e-5):
        point = {"f": np.array(f), "each": each}
        assert value(point) == pytest.approx(expected(f, each), rel=1e-9)
        slope = (expected(f + 1e-8, each) - expected(f - 1e-8, each)) / 2e-8
        assert gradient(point)[0] == pytest.approx(slope, rel=1e-4)
    assert value({"f": np.array(1.5), "each": each}) == -np.inf


def test_the_term_needs_a_model_and_the_right_length():
    with pytest.raises(bl.InputError, match="must be called inside"):
        bl.likelihood_term(FRAME, 0.5)
    with nuts.import_pymc().Model(), pytest.raises(bl.InputError, match="3 values for 10 bursts"):
        bl.likelihood_term(FRAME, np.full(3, 0.5))


def test_real_bursts(mission_data, cli):
    short = "--draws", 1000, "--tune", 500, "--chains", 2
    found = cli(
        "fit", mission_data / "gbm_sample.csv", "--sample", "--seed", 1, *short, "--json"
    ).json
    assert found["sampled"]["agrees"]
    assert found["sampled"]["upper_limit"] == pytest.approx(0.56097, abs=0.06)
