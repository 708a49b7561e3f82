"""What could a line search of some GBM bursts say about f, with detectability measured?

Injects a harmonic pair through the bursts' own responses, fits the sigmoid, builds the survey from
the same files, and fits f. The line's width and depths are illustrative. Nobody searched these
bursts for lines: the limit is what a search would give if it found none.

    python analyses/gbm_calibrated.py MISSION_DATA --out FOLDER [--quick]

MISSION_DATA holds gbm/, with a folder of CSPEC and .rsp2 files for each burst, and windows.csv.
"""

import argparse
from pathlib import Path

import bayesline as bl
from bayesline.report.calibration_plots import plot_calibration

LINE = "harmonic:19.4,2,0.7,0.7"
MAX_ANGLE = 85  # deg; beyond it a detector sees the burst through the spacecraft


def main() -> None:
    """Run the chain, print each step, and store its results."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of mission files")
    parser.add_argument("--out", type=Path, default=Path("gbm-calibrated"), metavar="FOLDER")
    parser.add_argument("--quick", action="store_true", help="few trials, for a rough answer")
    arguments = parser.parse_args()
    gbm, out, quick = arguments.data / "gbm", arguments.out, arguments.quick

    survey = bl.ingest(gbm, windows=arguments.data / "windows.csv")
    bl.save_survey(survey, out / "survey.csv")
    facing = survey.to_dataframe().query(f"angle <= {MAX_ANGLE}").groupby(["burst", "detector"])
    responses = [
        path
        for burst, detector in facing.groups
        for path in sorted(gbm.glob(f"*/glg_cspec_{detector}_{burst}_v*.rsp2"))[-1:]
    ]
    if quick:
        responses = responses[::3]

    injections = bl.inject(responses, LINE, trials=100 if quick else 2000, seed=1)
    injections.save(out / "injections.nc")
    null = bl.inject(responses, LINE, no_line=True, trials=25 if quick else 10_000, seed=1)
    null.save(out / "null.nc")
    calibration = bl.calibrate(
        injections, name="gbm-harmonic", draws=300 if quick else 1000, seed=1
    )
    calibration.save(out / "calibration.nc")
    bl.save_model(calibration.model, out / "gbm-harmonic.toml")
    plot_calibration(calibration).figure.savefig(out / "calibration.png", dpi=200)
    result = bl.fit(survey, calibration.model)
    result.save(out / "fit.nc")

    print(injections, null, calibration, result, sep="\n\n")
    print("\nThese bursts were not searched for lines, and the injected line is illustrative.")


if __name__ == "__main__":
    main()
