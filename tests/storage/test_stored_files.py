"""Saving and loading. The files in format1/ were stored by release 0.1.0: never remake them."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesline as bl
from bayesline.tables import netcdf

FORMAT_1 = Path(__file__).parent / "format1"


def test_format_1_surveys_and_models_open():
    """Each is one detected and one undetected burst with m = 1, so the posterior is Beta(2, 2)."""
    for name in ("curves.csv", "curves.nc", "table.csv", "table.nc", "reduced.nc", "summary.toml"):
        result = bl.fit(FORMAT_1 / name, "gb880205-step")
        assert result.exact.log_evidence == pytest.approx(math.log(1 / 6)), name
    model = bl.load_model(FORMAT_1 / "model.toml")
    assert (model.persistence, model.detectors) == (bl.Exponential(0.5), "any")
    assert model.uncertainty.correlations == (("snr50", "width", 0.3),)


@pytest.mark.parametrize(
    ("name", "variable", "value"),
    [
        ("fit", "exact_median", 0.5),
        ("comparison", "linear_mean", 0.5),
        ("consistency", "probability_exact", 2 / 22),
        ("ranking", "m", 1),
        ("constant", "M", 2),
        ("scan", "M", 2),
        ("sensitivity", "M", 2),
        ("forecast", "limit_goal", 0.5),
    ],
)
def test_format_1_results_open_whole(name, variable, value):
    result = bl.load_result(FORMAT_1 / f"{name}.nc")
    np.testing.assert_allclose(result[variable], value)
    assert "curves" in repr(result) and len(result.to_dataframe())
    with xr.open_datatree(FORMAT_1 / f"{name}.nc") as stored:
        xr.testing.assert_identical(result.to_datatree(), stored)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "result.nc"
    bl.fit("batse-gb880205").save(path)
    before, write = path.read_bytes(), xr.Dataset.to_netcdf
    for failure, seen in (
        (OSError(28, "No space"), bl.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ):

        def fail_after_writing(*arguments, failure=failure, **options):
            write(*arguments, **options)
            raise failure

        monkeypatch.setattr(xr.Dataset, "to_netcdf", fail_after_writing)
        with pytest.raises(seen):
            bl.fit("batse-gb870303").save(path)
        assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_loading_and_saving_to_one_path_keeps_seconds_as_floats(tmp_path):
    path = tmp_path / "ranking.nc"
    (result := bl.rank("simulated-batse")).save(path)
    bl.load_result(path).save(path)
    assert bl.load_result(path).to_dict() == result.to_dict()
    with xr.open_dataset(path) as plain:
        assert plain.duration.dtype == float


def test_a_later_format_and_a_damaged_file_are_refused(tmp_path):
    dataset = bl.fit("batse-gb880205").dataset
    netcdf.write_groups({"/": dataset.assign_attrs(format_version=2)}, path := tmp_path / "r.nc")
    with pytest.raises(bl.InputError, match="Upgrade"):
        bl.load_result(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(bl.InputError, match="damaged"):
        bl.load_result(path)


def test_every_form_of_a_survey_has_one_hash(tmp_path):
    survey = bl.simulate_survey(5, f=0.9)
    forms = [survey.to_dataframe(), survey.to_dataset(), tmp_path / "s.csv", tmp_path / "s.nc"]
    for path in forms[2:]:
        bl.save_survey(survey, path)
    for loaded in map(bl.load_survey, forms):
        assert (loaded.sha256, loaded.simulated) == (survey.sha256, True)
    assert bl.load_survey(forms[0].assign(angle=1.0)).sha256 != survey.sha256


def test_simulated_batse_is_the_simulators_default():
    preset = bl.load_survey("simulated-batse")
    assert preset.simulated and len(preset) == 297
    assert {len(burst.detectors) for burst in preset} == {1, 2, 3, 4}
    assert preset.sha256 == bl.simulate_survey().sha256


def test_saving_takes_whatever_loading_takes(tmp_path):
    bl.save_survey("ginga-gb880205", tmp_path / "ginga.toml")
    assert bl.load_survey(tmp_path / "ginga.toml").M == 5.4
    bl.save_survey(pd.DataFrame({"burst": ["a", "b"], "m": [0.25, 0.5]}), tmp_path / "table.nc")
    assert bl.load_survey(tmp_path / "table.nc").m.tolist() == [0.25, 0.5]
    bl.save_model("gb870303", tmp_path / "model.toml")
    assert bl.load_model(tmp_path / "model.toml").detectability.snr50 == 2
