"""A column in another unit is pointed out, and good data never are."""

import warnings

import numpy as np
import pandas as pd
import pytest
from by_hand import REFERENCE, light_curve, random_survey

import bayesline as bl

GOOD = bl.simulate_survey(30, seed=4).to_dataframe()
GOOD = GOOD.drop(columns=["simulated", "instrument", "band_low", "band_high"])
WIDTH = GOOD.t_stop - GOOD.t_start


def cautions(source):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        survey = bl.load_survey(source)
    assert tuple(str(each.message) for each in caught) == survey.cautions
    return survey.cautions


def timed(factor):
    return GOOD.assign(t_start=GOOD.t_start * factor, t_stop=GOOD.t_stop * factor)


def pulses(seed, bursts=1, width=0.064, bins=60, rate=130.0, peak=2000.0, **columns):
    """Return simulated decaying pulses in even bins."""
    random, edges = np.random.default_rng(seed), np.arange(bins + 1) * width
    source = peak * np.exp(-np.linspace(0, 1, bins) * random.uniform(2, 9, (bursts, 1)))
    counts = random.poisson((rate + source) * width)
    return pd.concat(
        light_curve(edges, each, f"b{i}", background_rate=rate, **columns)
        for i, each in enumerate(counts)
    )


WRONG = {
    "radians": GOOD.assign(angle=np.radians(GOOD.angle)),
    "radians ": pulses(1, angle=np.radians(20)),
    "radians  ": GOOD.assign(angle=GOOD.angle.where(GOOD.burst < "sim0015", GOOD.angle / 57.3)),
    "cosines": GOOD.assign(angle=np.abs(np.cos(np.radians(GOOD.angle)))),
    "days": timed(1 / 86400),
    "days ": pulses(1, bins=1).assign(t_stop=0.064 / 86400),
    "no background to speak of": pulses(1, rate=0).assign(background_rate=1e-6),
    "hours": timed(1 / 3600),
    "minutes": timed(1 / 60),
    "band_width [MeV]": GOOD.assign(band_width=GOOD.band_width / 1e3),
    "band_width [eV]": GOOD.assign(band_width=GOOD.band_width * 1e3),
    "band_width [MeV] ": pulses(1, detector="b0", band_width=0.7, e_low=0.3),
    "band_width [eV] ": GOOD.assign(band_width=1e4, band_low=25, band_high=35),
    "e_low [MeV]": GOOD.assign(e_low=GOOD.e_low / 1e3),
    "e_low [eV]": GOOD.assign(e_low=GOOD.e_low * 1e3),
    "counts per bin": pulses(1, 12).assign(background_rate=130 * 0.064),
    "counts per bin ": pulses(1, peak=0, bins=200).assign(background_rate=130 * 0.064),
    "counts per bin  ": GOOD.assign(background_rate=GOOD.background_rate * WIDTH).query(
        "burst == 'sim0002'"
    ),
    "counts may be a rate": (lambda rows: rows.assign(counts=rows.counts / 0.5))(
        pulses(1, 12, 0.5)
    ),
    "counts per bin   ": pulses(1, width=0.016, peak=2e4).assign(background_rate=130 * 0.016),
    "no background": GOOD.assign(background_rate=0),
    "per keV": GOOD.assign(background_rate=GOOD.background_rate / 100),
    "cumulative": GOOD.assign(counts=GOOD.groupby(["burst", "detector"]).counts.cumsum()),
}


@pytest.mark.parametrize("cause", WRONG)
def test_a_warning_names_the_likely_cause(cause):
    assert cause.strip() in " ".join(cautions(WRONG[cause]))


REFUSED = {
    "in ms": timed(1000),
    "per bin": pulses(1, width=4.096, peak=20).assign(background_rate=130 * 4.096),
    "background-subtracted": pulses(1, peak=50).eval("counts = abs(counts - 8)"),
    "bin's width": GOOD.assign(t_stop=WIDTH),
    "rounded": timed(1 / 86400).round({"t_start": 4, "t_stop": 4}),
    "a cosine": GOOD.assign(angle=np.cos(np.radians(GOOD.angle))),
    "joined twice": pd.concat([GOOD, GOOD]),
    "percentage": pd.DataFrame({"burst": ["a"], "m": [41]}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_likely_cause(cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.load_survey(REFUSED[cause])


RIGHT = {
    "preset": "simulated-batse",
    "none detected": REFERENCE / "none_detected.csv",
    "two detected": REFERENCE / "two_detected.csv",
    "simulated": GOOD,
    "uneven": random_survey(2, bursts=20),
    "flash": pulses(1, 10, width=2e-6, rate=1500, peak=4e5),
    "short and bright": pulses(1, 10, width=2e-3, peak=1e5),
    "hours long": pulses(1, 10, width=256.0, peak=20),
    "background alone": pulses(1, 20, peak=0),
    "BGO": pulses(1, detector="b0", band_width=29_700, e_low=113, rate=2000),
    "BGO at 10 MeV": pulses(1, detector="b1", band_width=2000, e_low=200, rate=3, peak=30),
    "X-rays": pulses(1, band_width=1.2, e_low=1.5),
    "on axis": pulses(1, 5, angle=0),
    "nearly on axis": pulses(1, angle=1.4),
    "mission time": GOOD.assign(t_start=GOOD.t_start + 2.4e8, t_stop=GOOD.t_stop + 2.4e8),
}


@pytest.mark.parametrize("kind", RIGHT)
def test_good_data_draw_no_warning(kind):
    assert cautions(RIGHT[kind]) == ()


def test_real_light_curves_draw_no_warning_together_or_alone(mission_data):
    frame = pd.read_csv(mission_data / "gbm_sample.csv")
    for part in (frame, *(rows for _, rows in frame.groupby(["burst", "detector"]))):
        assert cautions(part) == ()
