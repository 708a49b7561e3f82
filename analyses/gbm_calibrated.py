"""What could a line search of some GBM bursts say about f, with detectability measured?

Injects a harmonic pair through the bursts' own responses, fits the sigmoid, builds the survey from
the same files, and fits f. Then it shows what the sigmoid's intervals leave out. The line's width
and depths are illustrative. Nobody searched these bursts for lines: the limit is what a search
would give if it found none.

    python analyses/gbm_calibrated.py MISSION_DATA [--out FOLDER] [--quick]

MISSION_DATA holds gbm/, with a folder of CSPEC and .rsp2 files for each burst, and windows.csv.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

import bayesline as bl

LINE = "harmonic:19.4,2,0.7,0.7"
MAX_ANGLE = 85  # deg; the paper's cut
VARIANTS = {
    "as above": {},
    "1 s spectra": {"exposure": 1},
    "60 s spectra": {"exposure": 60},
    "E_peak 80 keV": {"continuum": "band:-1,-2.3,80"},
    "alpha -0.5": {"continuum": "band:-0.5,-2.3,250"},
    "depths 0.35": {"line": "harmonic:19.4,2,0.35,0.35"},
}


def half_detection(trials: pd.DataFrame) -> float:
    """Return the SNR at which a maximum-likelihood sigmoid finds half of these trials' lines."""
    snr, sign = trials["snr"].to_numpy(), 2 * trials["detected"].to_numpy() - 1

    def cost(logs: np.ndarray) -> float:
        snr50, width = np.exp(logs)
        return -special.log_expit(sign * (snr / snr50 - 1) / width).sum()

    start = np.log([np.median(snr), 0.14])
    return float(np.exp(optimize.minimize(cost, start, method="Nelder-Mead").x[0]))


def by_response(injections: bl.Result, model: bl.Model) -> pd.DataFrame:
    """Set each response's own SNR of half detection beside the one that the model gives it."""
    table = pd.DataFrame(injections.responses)[["response", "angle", "trials"]]
    runs = injections.to_dataframe().groupby(np.repeat(table.index, table.pop("trials")))
    curve, tilt = model.detectability, 1 - np.cos(np.radians(table["angle"]))
    table["measured"] = [half_detection(trials) for _, trials in runs]
    table["model"] = curve.snr50 * (1 + curve.angle_slope * tilt)
    table["ratio"] = table["measured"] / table["model"]
    return table.sort_values("angle")


def by_variant(
    response: Path, survey: bl.LightCurves, model: bl.Model, trials: int
) -> pd.DataFrame:
    """Change one assumption at a time in one response, and scale the model's snr50 to match."""
    rows = []
    for name, change in VARIANTS.items():
        run = bl.inject(response, **{"line": LINE} | change, trials=trials, seed=2)
        rows.append({"variant": name, "snr50": half_detection(run.to_dataframe())})
        snr50 = model.detectability.snr50 * rows[-1]["snr50"] / rows[0]["snr50"]
        result = bl.fit(survey, model.central().replace(snr50=snr50))
        rows[-1] |= {"M": result.M, "upper_limit": result.exact.upper_limit}
    return pd.DataFrame(rows)


def main() -> None:
    """Run the chain, print each step, and store its results."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of mission files")
    parser.add_argument("--out", type=Path, default=Path("analyses/output"), metavar="FOLDER")
    parser.add_argument("--quick", action="store_true", help="few trials, for a rough answer")
    arguments = parser.parse_args()
    gbm, out, quick = arguments.data / "gbm", arguments.out, arguments.quick

    survey = bl.ingest(gbm, windows=arguments.data / "windows.csv")
    bl.save_survey(survey, out / "gbm-survey.csv")
    facing = survey.to_dataframe().query(f"angle <= {MAX_ANGLE}").groupby(["burst", "detector"])
    responses = [
        path
        for burst, detector in facing.groups
        for path in sorted(gbm.glob(f"*/glg_cspec_{detector}_{burst}_v*.rsp2"))[-1:]
    ]
    if quick:
        responses = responses[::4]
    trials = 100 if quick else 2000

    injections = bl.inject(responses, LINE, trials=trials, seed=1)
    injections.save(out / "gbm-injections.nc")
    null = bl.inject(responses, LINE, no_line=True, trials=25 if quick else 10_000, seed=1)
    null.save(out / "gbm-null.nc")
    calibration = bl.calibrate(
        injections, name="gbm-harmonic", draws=300 if quick else 1000, seed=1
    )
    calibration.save(out / "gbm-calibration.nc")
    bl.save_model(model := calibration.model, out / "gbm-harmonic.toml")
    bl.plot.calibration(calibration).figure.savefig(out / "gbm-calibration.png", dpi=200)
    result = bl.fit(survey, model)
    result.save(out / "gbm-fit.nc")
    print(injections, null, calibration, result, sep="\n\n")

    tables = {
        "responses": by_response(injections, model),
        "variants": by_variant(responses[0], survey, model, trials),
    }
    for name, table in tables.items():
        table.to_csv(out / f"gbm-{name}.csv", index=False)
        print(f"\nThe SNR of half detection, over {name}\n{table.round(3).to_string(index=False)}")
    print("\nThese bursts were not searched for lines, and the injected line is illustrative.")


if __name__ == "__main__":
    main()
