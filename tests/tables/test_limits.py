"""The limits on size, and the advice that comes with a refusal."""

import bz2
import gzip
import io
import lzma
import zipfile

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table
from by_hand import REFERENCE, random_survey

import bayesline as bl
from bayesline.survey import checks
from bayesline.tables import limits, netcdf

MODEL = (REFERENCE / "sigmoid.toml").read_text()
LONG = "x" * 50_000


def zipped(content, name):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        bytes,
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda content: zipped(content, "table.csv"),
        lambda content: zipped(content, "xl/worksheets/sheet1.xml"),
    ],
)
def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 10_000)
    (path := tmp_path / "table").write_bytes(pack(b"burst,m\na,0.5\n" + b"\n" * 20_000))
    with pytest.raises(bl.InputError, match=r"more than the limit.*Rebin"):
        bl.load_survey(path)


def test_the_limit_on_bins():
    start = np.arange(200_001.0)
    frame = pd.DataFrame({"t_start": start, "t_stop": start + 1, "burst": "a", "detector": "d"})
    frame = frame.assign(counts=5, background_rate=5, band_width=10, angle=0, e_low=10)
    assert len(bl.load_survey(frame[1:])["a"].detectors[0]) == 200_000
    with pytest.raises(bl.InputError, match=r"200,001 bins and the limit is 200,000\. Rebin"):
        bl.load_survey(frame)


@pytest.mark.parametrize(
    ("module", "limit", "most", "things"),
    [
        (limits, "MAX_ROWS", 48, "rows"),
        (limits, "MAX_COLUMNS", 11, "columns"),
        (limits, "MAX_CELLS", 48 * 11, "cells"),
        (limits, "MAX_NAMES", 3, "names"),
        (checks, "MAX_CURVES", 6, "light curves"),
    ],
)
def test_a_table_at_a_limit_is_read_and_one_past_it_refused(
    tmp_path, monkeypatch, module, limit, most, things
):
    random_survey(1).assign(note="").to_csv(path := tmp_path / "survey.csv", index=False)
    monkeypatch.setattr(module, limit, most)
    assert len(bl.load_survey(path)) == 3
    monkeypatch.setattr(module, limit, most - 1)
    with pytest.raises(bl.InputError, match=f"limit of {most - 1} {things}"):
        bl.load_survey(path)


@pytest.mark.parametrize("name", ["survey.csv", "survey.csv.gz", "survey.nc"])
def test_what_bayesline_stored_opens_beyond_the_limits(tmp_path, monkeypatch, name):
    bl.save_survey(survey := bl.load_survey(random_survey(1)), path := tmp_path / name)
    for limit, most in {"TABLE_BYTES": 1000, "ROWS": 20, "CELLS": 200, "NAMES": 2}.items():
        monkeypatch.setattr(limits, f"MAX_{limit}", most)
    monkeypatch.setattr(checks, "MAX_CURVES", 2)
    assert bl.load_survey(path).sha256 == survey.sha256
    with pytest.raises(bl.InputError, match="limit of 20 rows"):
        bl.load_survey(random_survey(1))

    monkeypatch.setattr(checks, "_check_bins", lambda *_: np.empty(2**60, dtype=np.int8))
    with pytest.raises(bl.InputError, match=f"{name}: is too large for the memory"):
        bl.load_survey(path)


def test_ecsv_has_limits_of_its_own(tmp_path, monkeypatch):
    Table.from_pandas(random_survey(1)).write(path := tmp_path / "survey.ecsv")
    monkeypatch.setattr(limits, "MAX_PARSED_BYTES", 100)
    assert len(bl.load_survey(path)) == 3
    for limit, most, cause in (("CELLS", 48 * 10 - 1, "479 cells"), ("BYTES", 100, "MiB for ECSV")):
        monkeypatch.setattr(limits, f"MAX_ECSV_{limit}", most)
        with pytest.raises(bl.InputError, match=cause):
            bl.load_survey(path)


def test_long_columns_of_text_are_written_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_TEXT_BLOCK", 7)
    frame = random_survey(1).assign(flags="")
    survey = bl.load_survey(frame.assign(burst=frame.burst + " é"))
    bl.save_survey(survey, path := tmp_path / "survey.nc")
    assert bl.load_survey(path).sha256 == survey.sha256
    with xr.open_dataset(path) as stored:
        assert stored.burst.values.tolist() == survey.to_dataframe().burst.tolist()


def test_a_small_file_that_promises_a_huge_table(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "sparse.nc", "w") as file:
        file.createDimension("row", 10**8)
        for name in ("burst", "m"):
            file.createVariable(name, "i1", "row", zlib=True)
    with pytest.raises(bl.InputError, match="limit of 20,000,000 rows"):
        bl.load_survey(path)
    axis = np.arange(10**5)
    with pytest.raises(bl.InputError, match="limit of 20,000,000 rows"):
        bl.load_survey(xr.Dataset({"burst": ("a", axis), "m": ("b", axis)}))


FAULTS = {
    "longer than the limit": ("a.txt", "burst m\na " + LONG * 3),
    "is not a number": ("a.csv", f"burst,m\na,{LONG}\n"),
    "neither 0 nor 1": ("a.csv", f"burst,m,detected\na,0.5,{LONG}\n"),
    "a burst counts once": ("a.csv", f"burst,m\n{LONG},0.5\n{LONG},0.5\n"),
    "missing column": ("a.csv", f"burst,{LONG}\na,0.5\n"),
    "is not known": ("a.csv", f"burst,m [{LONG[:250]}]\na,0.5\n"),
    "commented out": ("a.csv", f"burst,m\n# {LONG},0.5\n"),
    "valid ECSV": ("a.ecsv", f"# %ECSV 1.0\n# ---\n# datatype: [{LONG}\n{LONG}\n"),
    "unknown key": ("a.toml", f"{LONG} = 1\n"),
    "must be a number": ("a.toml", f"M = '{LONG}'\ndetections = 0\n"),
    "must be text": ("a.toml", f"M = 1\ndetections = 0\nname = 0x{'f' * 9000}\n"),
    "not valid TOML": ("a.toml", f"[{LONG}]\n[{LONG}]\n"),
    "too many digits": ("a.toml", f"M = {'9' * 5000}\ndetections = 1\n"),
    "at most 10000000": ("a.toml", "M = 1e12\ndetections = 1000000000\n"),
    "256 KiB": ("a.toml", f"# {LONG}\n" * 6),
    "nested deeper": ("a.toml", "M = " + "[" * 5000 + "]" * 5000),
    "limit of 8 levels": ("a.toml", "M" + ".a" * 50_000 + " = 1"),
    "8 levels": ("a.toml", "M" + ".a" * 20 + " = 1"),
    "unknown kind": ("model", MODEL.replace('"sigmoid"', f'"{LONG}"')),
    "band must be": ("model", f"band = {[1] * 9000}\n{MODEL}"),
    "the correlation": ("model", f"{MODEL}\n[correlation]\n{LONG}.b = 0.5"),
    "detectors rule": ("model", f"{MODEL}\n[burst]\ndetectors = '{LONG}'"),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_huge_value_is_refused_in_a_few_lines(tmp_path, cause):
    name, text = FAULTS[cause]
    (path := tmp_path / name).write_text(text)
    with pytest.raises(bl.InputError, match=cause) as refusal:
        (bl.load_model if name == "model" else bl.load_survey)(path)
    assert len(str(refusal.value)) < len(str(path)) + 400
