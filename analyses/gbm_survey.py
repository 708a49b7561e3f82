"""What could a line search of some Fermi GBM bursts say about f, starting from their FITS files?

This searches no spectrum (gbm_search.py does): the limit is that of a search that finds no line.
The detectability is BATSE's, which for GBM is an assumption; gbm_calibrated.py measures it.

    python analyses/gbm_survey.py MISSION_DATA [--out FOLDER]

MISSION_DATA holds gbm/, with a folder of CSPEC and .rsp2 files for each burst, and windows.csv.
"""

import argparse
from pathlib import Path

import bayesline as bl


def main() -> None:
    """Build the survey, print its limit and ranking, and write its report."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of mission files")
    parser.add_argument("--out", type=Path, default=Path("analyses/output"), metavar="FOLDER")
    arguments = parser.parse_args()

    try:
        survey = bl.ingest(arguments.data / "gbm", windows=arguments.data / "windows.csv")
        bl.save_survey(survey, table := arguments.out / "gbm-survey.csv")
        results = bl.write_report(table, page := arguments.out / "gbm-survey.html")
    except bl.InputError as error:
        parser.error(str(error))
    print(survey, results["comparison"], results["ranking"], sep="\n\n")
    print(f"\nThese bursts were not searched for lines. The report is {page}.")


if __name__ == "__main__":
    main()
