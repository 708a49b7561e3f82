"""A detection is never lost in silence, and a caution stays with its survey."""

import dataclasses

import pandas as pd
import pytest
from by_hand import light_curve

import bayesline as bl
from bayesline.bursts.overrides import read_detectors, read_names, read_windows
from bayesline.instruments.names import burst_key

TABLE = pd.DataFrame({"burst": ["a", "b"], "m": [0.4, 0.5]})
CAUTIONS = ('=1, "quoted"; angle [rad] é.', "Times in ms?")
KINDS = {
    "light curves": light_curve([0, 1, 2], [400, 500]),
    "per burst": TABLE,
    "evidence": TABLE.assign(log_bayes_factor=[0.0, 1.5]),
    "summary": {"M": 5.4, "detections": 1},
}


@pytest.mark.parametrize(
    ("kind", "suffix"),
    [(kind, suffix) for kind in list(KINDS)[:3] for suffix in ("csv", "nc")]
    + [("summary", "toml")],
)
def test_cautions_are_saved_and_repeated(tmp_path, kind, suffix):
    survey = dataclasses.replace(bl.load_survey(KINDS[kind]), cautions=CAUTIONS)
    bl.save_survey(survey, path := tmp_path / f"survey.{suffix}")
    with pytest.warns(bl.BayeslineWarning) as caught:
        again = bl.load_survey(path)
    assert again.cautions == CAUTIONS == tuple(str(each.message) for each in caught)
    assert again.sha256 == survey.sha256


@pytest.mark.filterwarnings("ignore::bayesline.errors.BayeslineWarning")
def test_a_fault_that_is_found_again_is_said_once(tmp_path):
    survey = bl.load_survey(TABLE.assign(burst=["907", "907.0"]))
    bl.save_survey(survey, tmp_path / "saved.csv")
    (caution,) = bl.load_survey(tmp_path / "saved.csv").cautions
    assert caution.endswith("'907' and '907.0' are read as two bursts.")


@pytest.mark.filterwarnings("ignore::bayesline.errors.BayeslineWarning")
def test_a_caution_reaches_the_notes_through_reduce_and_merge(cli, tmp_path):
    light_curve([0, 1, 2], [400, 500], e_low=0.01).to_csv(tmp_path / "a.csv", index=False)
    light_curve([0, 1, 2], [400, 500], burst="b").to_csv(tmp_path / "b.csv", index=False)
    for name in "ab":
        cli("reduce", tmp_path / f"{name}.csv", "--out", tmp_path / f"{name}.nc")
    cli("merge", tmp_path / "a.nc", tmp_path / "b.nc", "--out", tmp_path / "both.nc")
    assert any(
        "like MeV" in note for note in cli("fit", tmp_path / "both.nc", "--json").json["notes"]
    )


@pytest.mark.parametrize("name", ["line", "Has Line", "lineFound", "seen", "det", "is_detected"])
def test_detections_under_another_name_are_refused(name):
    for frame in (TABLE, KINDS["evidence"]):
        with pytest.raises(bl.InputError, match="Rename it to 'detected'"):
            bl.load_survey(frame.assign(**{name: ["no", "yes"]}))


@pytest.mark.parametrize(
    "column",
    [
        {"hit": [0, 1]},
        {"x": ["", "yes"]},
        {"line": ["", "x"]},
        {"hit": ["", "x"]},
        {"status": ["none", "Detected"]},
        {"line_free": [1, 1]},
        {"det_ok": [0, 1]},
    ],
)
def test_a_column_that_might_hold_detections_is_pointed_out(column):
    with pytest.warns(bl.BayeslineWarning, match="rename it to 'detected'"):
        assert bl.load_survey(TABLE.assign(**column)).cautions


def test_a_column_that_numbers_the_detectors_is_not_refused():
    curve = KINDS["light curves"]
    both = pd.concat([curve.assign(detector=f"sd{number}", det=number) for number in (0, 1)])
    with pytest.warns(bl.BayeslineWarning, match="'det' was not read"):
        assert bl.load_survey(both).detections == 0


@pytest.mark.filterwarnings("ignore::bayesline.errors.BayeslineWarning")
@pytest.mark.parametrize("suffix", ["csv", "nc"])
@pytest.mark.parametrize("words", [1, 300])
def test_a_survey_with_very_many_cautions_opens(tmp_path, suffix, words):
    many = tuple(f"{number}" + ' "a"' * words for number in range(900))
    survey = dataclasses.replace(bl.load_survey(TABLE), cautions=many)
    bl.save_survey(survey, path := tmp_path / f"survey.{suffix}")
    *kept, last = bl.load_survey(path).cautions
    assert len(kept) >= 20 and tuple(kept) == many[: len(kept)]
    assert last == f"There were {900 - len(kept)} more cautions."


@pytest.mark.filterwarnings("error")
def test_other_columns_pass():
    bl.load_survey(TABLE.assign(kind=["long", "short"], remark=["", "bright"]))
    bl.load_survey(TABLE.assign(version=1, z=[0, 1.5], pipeline=1, n_detectors=1, line=0))
    bl.load_survey(KINDS["light curves"].assign(quality=[0, 1]))
    bl.load_survey(TABLE.assign(detected=0, long=[0, 1]))


SPELLINGS = {
    "00907": ["907.0", "907  # at 30 keV, weak", "907#line", "'00907", '"907"', '="00907"', "“907”",
              "907*", "Trigger 907", "000907", "9.07E+02", "907,", "\ufeff907"],
    "bn080916009": ["80916009.0", "8.0916009E+07", '"80,916,009"', "GRB_080916009", "bn80916009"],
}  # fmt: skip


@pytest.mark.parametrize(
    ("key", "name"), [(key, name) for key, names in SPELLINGS.items() for name in names]
)
def test_spellings_of_a_burst(tmp_path, key, name):
    path = tmp_path / "table"

    def written(text):
        path.write_text(text, encoding="utf-8")
        return path

    assert list(map(burst_key, read_names(written(f"{name}\n"), detected=True))) == [key]
    found = read_names(written(f"burst;detected\n{name};1\n5;0\n"), detected=True)
    assert list(map(burst_key, found)) == [key]
    assert list(read_windows(written(f"burst;t_start;t_stop\n{name};0;1\n"))) == [key]
    assert list(read_detectors(written(f"burst;detector;angle\n{name};n3;20\n"))) == [(key, "n3")]


def test_a_name_that_a_spreadsheet_rounded_is_not_guessed():
    assert read_names(["8.09E+07"]) == ["8.09E+07"]


def test_detections_in_python_objects():
    for source in ([907.0], pd.Series([907.0]), {907: True, 105: False}, iter(["907"])):
        assert read_names(source, detected=True) == ["907"]
    assert read_names(pd.Series({907: True, 105: False}), detected=True) == ["907"]


@pytest.mark.filterwarnings("ignore::bayesline.errors.BayeslineWarning")
def test_a_detection_that_ingest_cannot_count_reaches_the_notes(cli, mission_data, tmp_path):
    burst, out = mission_data / "gbm" / "bn080916009", tmp_path / "survey.csv"
    (marks := tmp_path / "marks.txt").write_text("80916009.0\nGRB 090926A\n")
    cli("ingest", burst, "--detections", marks, "--out", out)
    result = cli("fit", out, "--json").json
    assert result["detections"] == 1
    assert any("NOT counted" in note and "GRB 090926A" in note for note in result["notes"])

    assert "is empty" in " ".join(bl.ingest(burst, detections=[]).cautions)
    windows = pd.DataFrame({"burst": ["bn080916009"], "t_start": 1, "t_stop": 60, "line": "yes"})
    assert "'line' are NOT counted" in " ".join(bl.ingest(burst, windows=windows).cautions)


@pytest.mark.filterwarnings("ignore::bayesline.errors.BayeslineWarning")
def test_the_stored_form_of_cautions_stays_readable(tmp_path):
    rows = 'burst,m,cautions,format_version\na,0.5,"[""One."", ""Two.""]",1\nb,0.5,,1\n'
    (tmp_path / "survey.csv").write_text(rows)
    assert bl.load_survey(tmp_path / "survey.csv").cautions == ("One.", "Two.")
