"""What each plot draws, against closed forms and the method written out by hand."""

import math

import by_hand
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from report.reading import curve, legend, title
from scipy import stats

import bayesline as bl
from bayesline import plot

SIZES = {"channels": 200, "continuum_parameters": 4, "line_parameters": 3}
CANDIDATES = pd.DataFrame({"chi2_continuum": [200.0, 260, 400], "chi2_line": 190.0} | SIZES)


@pytest.fixture(scope="module")
def frame():
    """Simulated light curves with three values of E_low, and one detector that faces away."""
    frame = by_hand.random_survey(3, bursts=6, bins=5)
    frame["e_low"] = np.repeat(np.resize([9.0, 14, 24, 14, 24], 12), 5)
    frame.loc[(frame.burst == "b000") & (frame.detector == "d0"), "angle"] = 100.0
    return frame


def per_burst(frame, cutoff, measure):
    """Return each burst's largest measure(SNR, γ) over the detectors that pass the cuts."""
    kept = frame[(frame.e_low <= cutoff) & (frame.angle <= 85)]
    return np.array(
        [
            np.max([measure(*by_hand.spectra(rows)) for _, rows in burst.groupby("detector")], 0)
            for _, burst in kept.groupby("burst")
        ]
    )


def test_exact_and_linear_posteriors():
    ax = plot.posteriors("batse-gb880205")
    f, exact = curve(ax, "exact")
    assert_allclose(exact, 21 * (1 - f) ** 20, rtol=1e-7, atol=1e-12)
    f, linear = curve(ax, "linear")
    assert_allclose(linear, 40 * np.maximum(0, 1 - 20 * f), atol=1e-6)
    assert curve(ax, "exact_limit")[0] == pytest.approx(1 - 0.05 ** (1 / 21))
    assert curve(ax, "linear_limit")[0] == pytest.approx((1 - 0.05**0.5) / 20)
    assert legend(ax) == ["exact: $f$ < 0.133", "linear: $f$ < 0.0388"]


def test_a_log_axis_shows_density_per_decade_at_the_level_asked():
    ax = plot.posteriors({"M": 30, "detections": 2}, prior="jeffreys", level=0.9, log=True)
    posterior, (f, height) = stats.beta(2.5, 28.5), curve(ax, "exact")
    assert_allclose(height, posterior.pdf(f) * f * math.log(10), rtol=1e-6, atol=1e-12)
    assert curve(ax, "exact_limit")[0] == pytest.approx(posterior.ppf(0.9))
    assert ax.get_xscale() == "log" and "per decade" in ax.get_ylabel()
    assert "90%" in ax.get_legend().get_title().get_text()


def test_a_linear_spike_does_not_flatten_the_exact_posterior():
    ax = plot.posteriors({"M": 2000, "detections": 400})
    assert 0.1 < curve(ax, "exact")[1].max() / ax.get_ylim()[1] < 1


def test_the_linear_curve_ends_where_its_likelihood_does():
    f, height = curve(plot.posteriors({"M": 200, "detections": 20}, log=False), "linear")
    assert f.max() == pytest.approx(1 / 180, rel=1e-3)
    assert np.trapezoid(height, f) == pytest.approx(1, abs=1e-3)


def test_an_impossible_linear_posterior_is_named_and_not_drawn():
    ax = plot.posteriors({"M": 2000, "detections": 0}, prior="log_uniform:0.001")
    assert legend(ax)[1] == "linear: cannot produce the data"
    assert curve(ax, "linear").size == 0


def test_two_surveys_and_their_joint_posterior():
    ax = plot.consistency(bl.consistency("ginga-gb880205", "batse-gb880205"))
    for name, shape in {"first": (2, 5.4), "second": (1, 21), "joint": (2, 25.4)}.items():
        f, height = curve(ax, name)
        assert_allclose(height, stats.beta.pdf(f, *shape), rtol=1e-6, atol=1e-12)
        assert curve(ax, f"{name}_limit")[0] == pytest.approx(stats.beta.ppf(0.95, *shape))


@pytest.mark.parametrize("log", [False, True])
def test_draws_are_normalised_as_the_curve_is(demo, log):
    fit = bl.load_result(demo.folder / "published-fit.nc")
    heights, edges, _ = plot.draws(fit, log=log).patches[0].get_data()
    shares = heights * np.diff(np.log10(edges) if log else edges)
    f = fit.groups["posterior"]["f"].values
    assert_allclose(shares, np.histogram(f, edges)[0] / f.size)
    # With 500 effective draws, Kolmogorov's distance passes 0.09 once in a thousand runs.
    expected = stats.beta.cdf(edges, 1, 21)
    assert_allclose(np.cumsum(shares), expected[1:] - expected[0], atol=0.09)


def test_bursts_by_their_highest_snr(frame):
    ax = plot.max_snr(frame, max_e_low=[10, 15, 25])
    assert legend(ax) == ["25 keV", "15 keV", "10 keV"]
    for cutoff in (10, 15, 25):
        highest = per_burst(frame, cutoff, lambda snr, _: snr.max())
        snr, count = curve(ax, f"{cutoff} keV")
        assert_allclose(snr[1:-1], np.sort(highest))
        between = (snr[:-1] + snr[1:]) / 2
        assert count[:-1].tolist() == [(highest >= x).sum() for x in between]
    assert {line.get_drawstyle() for line in ax.lines} == {"steps-post"}


def test_m_against_the_threshold(frame):
    ax = plot.thresholds(frame, max_e_low=[10, 15, 20, 25])
    assert legend(ax) == ["25 keV", "15, 20 keV", "10 keV"]
    for cutoff in (10, 15, 25):
        x, total = curve(ax, str(cutoff))
        m = per_burst(frame, cutoff, lambda snr, gamma, x=x: (snr >= x[:, None]) @ gamma)
        assert_allclose(total, m.sum(axis=0), atol=1e-12)
        assert total[0] > 0.5 and total[-1] == 0


@pytest.mark.parametrize("draw", [plot.max_snr, plot.thresholds])
def test_an_empty_plot_says_why(frame, draw):
    assert not draw(frame).texts
    (note,) = draw(frame.assign(angle=120.0)).texts
    assert note.get_text() == "no detector passes the cuts"


def test_the_sigmoid_by_angle():
    ax = plot.detectability(angles=[0, 60, 100])
    for angle in (0, 60):
        snr, p = curve(ax, f"{angle}°")
        assert_allclose(p, by_hand.sigmoid(snr, angle))
        assert p[-1] > 0.99
    assert not curve(ax, "100° (dropped)")[1].any()


def test_the_two_tests_against_delta_chi2():
    ax = plot.significance_tests(reduced_chi2=[0.75, 1.5])
    delta, log_p = curve(ax, "likelihood ratio")
    assert_allclose(10**log_p, stats.chi2.sf(delta, 3))
    for reduced in (0.75, 1.5):
        delta, log_p = curve(ax, rf"$F$-test, $\chi^2_\nu$ = {reduced}")
        assert_allclose(10**log_p, stats.f.sf(delta / 3 / reduced, 3, 193))
    assert curve(ax, "threshold")[1] == pytest.approx(-4)
    assert ax.yaxis.get_major_formatter()(-4) == "$10^{-4}$"


def test_the_two_tests_for_candidates():
    ax = plot.candidates(CANDIDATES)
    x, y = ax.lines[0].get_xydata().T
    delta = np.array([10, 70, 210])
    assert_allclose(10**x, stats.chi2.sf(delta, 3))
    assert_allclose(10**y, stats.f.sf(delta / 3 / (190 / 193), 3, 193))
    assert ax.get_xlim()[0] < x.min() and ax.get_ylim()[0] < y.min()
    assert title(ax) == "3 candidates"
    assert title(plot.candidates(CANDIDATES, simulated=True)) == "3 simulated candidates"


def maps(axes):
    return [ax.collections[0].get_array().filled(np.nan) for ax in axes[1:]]


def test_a_burst_shows_its_best_detector_and_every_spectrum(frame):
    def m(rows):
        snr, gamma = by_hand.spectra(rows)
        return by_hand.sigmoid(snr, rows.angle.iloc[0]) @ gamma

    rows = max((rows for _, rows in frame[frame.burst == "b002"].groupby("detector")), key=m)
    axes = plot.burst(frame, "b002")
    time, rate = curve(axes[0], f"detector {rows.detector.iloc[0]}")
    assert_allclose(time[::3], rows.t_start)
    assert_allclose(rate[::3], rows.counts / (rows.t_stop - rows.t_start))
    assert_allclose(curve(axes[0], "background")[1], 100)
    assert f"= {m(rows):.3g} over 15 spectra" in title(axes[0])

    edges, expected = np.array(by_hand.own_edges(rows)), np.full((3, 6, 6), np.nan)
    for (start, end), gamma in by_hand.weights(edges).items():
        snr = by_hand.snr(rows, start, end)
        expected[:, end, start] = snr, by_hand.sigmoid(snr, rows.angle.iloc[0]), gamma
    assert_allclose(maps(axes), expected)
    cells = [edges[0], *((edges[:-1] + edges[1:]) / 2), edges[-1]]
    assert_allclose(axes[1].collections[0].get_coordinates()[0, :, 0], cells)


def test_a_burst_seen_by_any_detector(frame):
    p, gamma = by_hand.spectra_of_any(frame[frame.burst == "b002"])
    axes = plot.burst(frame, "b002", by_hand.REFERENCE / "any.toml")
    _, drawn_p, drawn_gamma = (plane.T[np.triu_indices(len(plane), 1)] for plane in maps(axes))
    assert_allclose(drawn_p, p, atol=1e-12)
    assert_allclose(drawn_gamma, gamma)


def test_the_legend_of_many_detectors_stays_inside_its_panel():
    frame = by_hand.random_survey(0, bursts=1, bins=3, detectors=12)
    ax = plot.burst(frame, "b000", by_hand.REFERENCE / "any.toml")[0]
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert len(legend(ax)) == 13 and ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max)


def test_a_long_burst_is_rebinned_and_says_so():
    axes = plot.burst(by_hand.light_curve(np.arange(1001), np.full(1000, 5000)), "a")
    assert all("rebinned" in title(ax) for ax in axes)
    assert "over 500,500 spectra" in title(axes[0])
    assert np.nansum(maps(axes)[2]) == pytest.approx(1)


def test_a_burst_without_a_usable_detector_has_no_chance(frame):
    axes = plot.burst(frame.assign(angle=120.0), "b001")
    assert "$m$ = 0" in title(axes[0]) and np.nanmax(maps(axes)[1]) == 0


LONG = {"M": 123456, "detections": 1234, "name": "GBM_NaI_bright_bursts_from_2008_to_2024"}
EVERY = {
    "posteriors": lambda _, ax: plot.posteriors(LONG, prior="log_uniform:0.00001", ax=ax),
    "consistency": lambda _, ax: plot.consistency(
        bl.consistency(LONG, "batse-gb880205", prior="log_uniform:0.00001"), ax=ax
    ),
    "max_snr": lambda frame, ax: plot.max_snr(frame, ax=ax),
    "thresholds": lambda frame, ax: plot.thresholds(frame, ax=ax),
    "detectability": lambda _, ax: plot.detectability(ax=ax),
    "significance_tests": lambda _, ax: plot.significance_tests(ax=ax),
    "candidates": lambda _, ax: plot.candidates(CANDIDATES, ax=ax),
}


@pytest.mark.parametrize("draw", EVERY.values(), ids=EVERY)
def test_a_plot_fits_the_axes_given_and_changes_no_setting(frame, draw):
    before, figure = mpl.rcParams.copy(), Figure((4.4, 3.4), layout="constrained")
    ax = figure.subplots()
    assert draw(frame, ax) is ax
    assert mpl.rcParams == before
    figure.draw_without_rendering()
    drawn = ax.get_tightbbox()
    assert figure.bbox.contains(*drawn.min) and figure.bbox.contains(*drawn.max)
    assert ax.get_xlabel() and ax.get_ylabel()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.posteriors(bl.compare("batse-gb880205"), prior="jeffreys"), "its own prior"),
        (lambda: plot.posteriors("batse-gb880205", ax=[1]), "one matplotlib Axes"),
        (lambda: plot.draws(bl.fit("batse-gb880205")), "sample=True"),
        (lambda: plot.consistency(bl.fit("batse-gb880205")), "result of consistency"),
        (lambda: plot.max_snr("batse-gb880205"), "needs light curves"),
        (lambda: plot.burst("batse-gb880205", "a"), "light curves"),
        (lambda: plot.burst(by_hand.random_survey(0), "nowhere"), "nowhere"),
        (lambda: plot.detectability(angles=[200]), "at most 180"),
        (lambda: plot.significance_tests(channels=7), "channels"),
    ],
)
def test_the_wrong_input_is_refused(draw, message):
    with pytest.raises(bl.InputError, match=message):
        draw()
