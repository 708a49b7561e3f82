"""Damaged and truncated copies of the project's own files give the right result or an InputError.

A changed digit makes another valid table, so text is held to what any reader must keep: every
row that was not touched. BAYESLINE_DAMAGED_COPIES sets how many copies each test tries.
"""

import gzip
import io
import os
import tomllib
import zipfile
from pathlib import Path

import netCDF4
import pandas as pd
import pytest
from astropy.table import Table
from by_hand import REFERENCE
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesline as bl
from bayesline.bursts.overrides import read_names, read_windows

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::UserWarning", "ignore:'table_name' must be"
)
copies = settings(max_examples=int(os.environ.get("BAYESLINE_DAMAGED_COPIES", 60)))

ROOT = Path(__file__).parents[2]
CURVES = b"".join((REFERENCE / "two_detected.csv").read_bytes().splitlines(keepends=True)[:25])
BURSTS = pd.DataFrame(
    {"burst": ["b105", "b143", "b219", "b907"], "m": [0.25, 0.5, 0.75, 1], "detected": [1, 0, 1, 1]}
)
TOML = sorted([*ROOT.glob("models/*.toml"), *ROOT.glob("data/*.toml"), *REFERENCE.glob("*.toml")])
INSERTS = [
    *(bytes([byte]) for byte in b"\0\n\r\t \"'#,;|.-=[]{}()<>\\e9\xff"),
    *(b"nan", b"inf", b"1e999", b"1e308", b"1e-320", b"9" * 400, b"true", b"1991-05-03", b"[ms]"),
    *(b"\xef\xbb\xbf", b"\xe2\x80\xa8", b"\nburst\n", b"\nNote: m\n", b"\n[a.b]\n", b"{median=1}"),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**6),
        st.sampled_from([0, 0, 1, 1, 2, 7, 40, 10**6]),
        st.sampled_from([b"", *INSERTS]) | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=3,
)


def damaged(content, edits):
    """Replace stretches of `content`: each edit is a place, a length and what comes instead."""
    for place, length, insert in edits:
        start = place * 7919 % (len(content) + 1)
        content = content[:start] + insert + content[start + length :]
    return content


def overwritten(content, edits):
    """Damage a binary file as a disk does, leaving the other bytes in their places."""
    return damaged(content, [(at, n if n > 40 else len(new), new) for at, n, new in edits])


@pytest.fixture(scope="module")
def attempt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")

    def read(content, reader=bl.load_survey, name="table"):
        (folder / name).unlink(missing_ok=True)
        (folder / name).write_bytes(content)
        try:
            return reader(folder / name)
        except bl.InputError as error:
            assert str(folder / name) in str(error) and len(str(error)) < 1000
            return None

    return read


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The per-burst table in each format, as bytes."""
    folder, table = tmp_path_factory.mktemp("saved"), Table.from_pandas(BURSTS)
    for kind in ("ascii.ecsv", "ascii.mrt", "ascii.ipac", "ascii.tdat", "votable", "fits"):
        table.write(folder / kind.removeprefix("ascii."), format=kind)
    BURSTS.to_excel(folder / "book.xlsx", index=False)
    bl.save_survey(BURSTS, folder / "hdf.nc")
    with netCDF4.Dataset(folder / "classic", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("row", 4)
        file.createDimension("letter", 4)
        letters = BURSTS.burst.to_numpy("S4").view("S1").reshape(4, 4)
        file.createVariable("burst", "S1", ("row", "letter"))[:] = letters
        for name in ("m", "detected"):
            file.createVariable(name, "f8", "row")[:] = BURSTS[name]
    text = BURSTS.to_csv(index=False).encode()
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("bursts.csv", text)
    forms = {path.stem: path.read_bytes() for path in folder.iterdir()}
    return forms | {"gzip": gzip.compress(text, mtime=0), "zip": packed.getvalue()}


def is_whole(survey):
    return survey.to_dataframe().to_numpy().tolist() == BURSTS.to_numpy().tolist()


@copies
@given(st.sampled_from([b",", b"\t", b";", b" "]), EDITS)
def test_text_keeps_every_row_that_was_not_touched(attempt, separator, edits):
    head, body = CURVES.replace(b",", separator).split(b"\n", 1)
    attempt(damaged(head + b"\n" + body, edits))
    copy = damaged(body, edits)
    if (survey := attempt(head + b"\n" + copy)) is not None:
        found = {tuple(row) for row in survey.to_dataframe().to_numpy().tolist()}
        for line in set(body.split(b"\n")) & set(copy.split(b"\n")) - {b""}:
            burst, detector, *numbers = line.decode().split(separator.decode())
            assert (burst, detector, *map(float, numbers)) in found


@copies
@given(EDITS)
def test_lists_and_windows_keep_every_burst_that_was_not_touched(attempt, edits):
    names = [b"00105", b"00143", b"00219", b"00907"]
    for head, tail, reader in (
        (b"", b"", lambda path: read_names(path, detected=True)),
        (b"burst,detected,remark\n", b",1,weak", lambda path: read_names(path, detected=True)),
        (b"burst,t_start,t_stop\n", b",0.5,12", read_windows),
    ):
        copy = damaged(b"".join(name + tail + b"\n" for name in names), edits)
        found = attempt(head + copy, reader)
        # A header that the damage put in makes a title of what stands above it.
        if found is not None and (head or b"burst" not in copy):
            assert {n.decode() for n in names if n + tail in copy.split(b"\n")} <= set(found)


@copies
@given(st.sampled_from(["gzip", "zip", "book", "hdf"]), EDITS)
def test_a_format_with_checksums_is_right_or_refused(attempt, saved, kind, edits):
    survey = attempt(overwritten(saved[kind], edits))
    assert survey is None or is_whole(survey)


@copies
@given(st.sampled_from(["fits", "classic", "votable", "tdat"]), st.integers(0, 10**6))
def test_a_format_that_marks_its_end_is_right_or_refused_when_cut(attempt, saved, kind, place):
    assert is_whole(attempt(saved[kind]))
    survey = attempt(damaged(saved[kind], [(place, 10**6, b"")]))
    assert survey is None or is_whole(survey)


@copies
@given(st.sampled_from(["ecsv", "mrt", "ipac", "tdat", "votable", "fits", "classic"]), EDITS)
def test_other_formats_give_a_valid_survey_or_are_refused(attempt, saved, kind, edits):
    damage = overwritten if kind in ("fits", "classic") else damaged
    if (survey := attempt(damage(saved[kind], edits))) is not None:
        assert ((survey.m >= 0) & (survey.m <= 1)).all() and len(set(survey.bursts)) == len(survey)


def assert_holds(loaded, written):
    for key, value in written.items():
        if isinstance(value, dict) and isinstance(loaded.get(key), dict):
            assert_holds(loaded[key], value)
        elif isinstance(value, dict):  # a spread of 0 leaves its median
            assert loaded.get(key) == value.get("median")
        elif key != "format_version" and value not in ("", [], float("inf")):
            assert loaded[key] == (float(value) if isinstance(value, int) else value)


@copies
@given(st.sampled_from(TOML), EDITS)
def test_toml_gives_the_values_that_it_holds(attempt, path, edits):
    copy, is_summary = damaged(path.read_bytes(), edits), path.parent.name == "data"
    loaded = attempt(copy, bl.load_survey if is_summary else bl.load_model, "file.toml")
    try:
        written = tomllib.loads(copy.decode())
    except ValueError:
        return  # bayesline reads more encodings than tomllib
    if loaded is not None:
        assert_holds(vars(loaded) if is_summary else loaded.to_dict(), written)
