"""A unit that is declared anywhere is converted or refused."""

import math

import openpyxl
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table

import bayesline as bl
from bayesline.tables.read_table import read_table
from bayesline.tables.units import conversion_factor

HEAD, ROW = "burst,t_start,angle\n", "a,500,0.5\n"
CONVERTED, AS_WRITTEN = [0.5, math.degrees(0.5)], [500, 0.5]


def values(source, tmp_path=None):
    if isinstance(source, str):
        (tmp_path / "table").write_text(source, encoding="utf-8")
        source = tmp_path / "table"
    table = read_table(source, ("burst", "t_start", "angle"))
    return pytest.approx([table.numbers("t_start", "s")[0], table.numbers("angle", "deg")[0]])


@pytest.mark.parametrize(
    "remark",
    [
        ",ms,rad",
        "units,ms,rad",
        "-,[MS],[RAD]",
        "#,ms,rad",
        "# units: -, ms, rad",
        "# units: ms rad",
        "# t_start [ms] angle [rad]",
        "# t_start in milliseconds, angle in radians",
        "# t_start/ms, angle/rad",
        "# T Start: ms\n# angle_unit = rad",
        "# t_start and t_stop are in ms; angle (Radians)",
        "Note: t_start in ms since the trigger. Angle in rad.",
    ],
)
@pytest.mark.parametrize(
    "layout", ["{remark}\n{head}{row}", "{head}{remark}\n{row}", "{head}{row}{remark}\n"]
)
def test_a_remark_above_below_or_at_the_end(tmp_path, remark, layout):
    if layout.endswith("{row}{remark}\n") and remark[0] not in "#N":
        remark = "#" + remark  # or it would be a row of data, and refused
    assert values(layout.format(remark=remark, head=HEAD, row=ROW), tmp_path) == CONVERTED


@pytest.mark.parametrize(
    "remark",
    [
        "# all times in ms",
        "Light curves (angles in radians)",
        "# time unit: day",
        "# units: ms",
        "# Times are minutes after the trigger",
        "# the time is in decimal hours",
        "# time since trigger (ms)",
        "# t in ms",
        "# days since trigger",
        "# 2  t_start  min  Start of the bin",
        "# t_start in ms (errors in us); angle: to the normal, in rad",
        "# t_start: start of the bin (ms)",
        "# column 3 is the angle to the normal, in rad",
    ],
)
def test_a_sentence_converts_nothing_but_is_not_ignored(tmp_path, remark):
    with pytest.raises(bl.InputError, match=r"row 1\b"):
        values(f"{remark}\n{HEAD}{ROW}", tmp_path)


@pytest.mark.parametrize(
    "remark",
    [
        "# times in s, angles in degrees, energies in keV",
        "# binned at 64 ms in May",
        "# t_start is from the trigger; the trigger time in MJD is elsewhere",
        "# angle in the detector frame",
        "Table 2 (d)",
        "# trigger times in MJD and rise times in ms are in table 2",
        "# angle: D. Band's values",
        "# t_start = min time of the bin",
        "# t_start: start of the bin, resolution in ms",
        "# angle: error in arcmin",
        "# cut 200 ms after the trigger",
    ],
)
def test_a_remark_that_changes_nothing(tmp_path, remark):
    assert values(f"{remark}\n{HEAD}{ROW}", tmp_path) == AS_WRITTEN


def test_a_heading_settles_a_sentence_but_not_another_declaration(tmp_path):
    table = "burst,t_start [s],angle\n" + ROW
    assert values("# exposure times in ms\n" + table, tmp_path) == AS_WRITTEN
    with pytest.raises(bl.InputError, match="has the unit 'ms', but 's' by the header in row 2"):
        values(",ms,\n" + table, tmp_path)


@pytest.mark.parametrize("key", ["units", "unit", "UNITS", "Unit"])
def test_attributes(tmp_path, key):
    dataset = xr.Dataset(
        {"t_start": ("row", [500], {key: "ms"}), "angle": ("row", [0.5], {key: "radian"})}
    )
    dataset.to_netcdf(tmp_path / "table.nc")
    assert values(dataset) == CONVERTED
    assert values(tmp_path / "table.nc") == CONVERTED


def test_metadata_and_columns_of_units(tmp_path):
    frame = pd.DataFrame({"t_start": [500], "angle": [0.5]})
    assert values(frame.assign(t_start_unit="ms", angle_units="rad")) == CONVERTED
    assert values(frame.to_xarray().assign_attrs(t_start_unit="ms", angle_unit="rad")) == CONVERTED
    table = Table.from_pandas(frame)
    table.meta["TIMEUNIT"] = "d"
    table.write(tmp_path / "table.fits")
    with pytest.raises(bl.InputError, match="'TIMEUNIT' speaks of 'd'"):
        values(tmp_path / "table.fits")
    frame.attrs["units"] = {"t_start": "ms", "angle": "rad"}
    assert values(frame) == CONVERTED


def test_a_row_above_a_sheets_header(tmp_path):
    book = openpyxl.Workbook()
    for row in ([None, "ms", "rad"], HEAD.strip().split(","), ["a", 500, 0.5]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert values(tmp_path / "table.xlsx") == CONVERTED


@pytest.mark.parametrize(
    ("declared", "wanted", "factor"),
    [
        ("S", "s", 1),
        ("MS", "s", 1e-3),
        ("µs", "s", 1e-6),
        ("Days", "s", 86400),
        ("DEG", "deg", 1),
        ("ArcMin", "deg", 1 / 60),
        ("KEV", "keV", 1),
        ("MEV", "keV", 1e3),
        ("ev", "keV", 1e-3),
        ("COUNTS/S", "count/s", 1),
        ("Counts per Second", "count/s", 1),
        ("KHZ", "count/s", 1e3),
    ],
)
def test_letter_case(declared, wanted, factor):
    assert conversion_factor(declared, wanted, "here") == pytest.approx(factor, rel=1e-14)


@pytest.mark.parametrize(("declared", "wanted"), [("Ms", "s"), ("meV", "keV")])
def test_a_case_that_spells_another_unit_is_refused(declared, wanted):
    with pytest.raises(bl.InputError, match="ambiguous"):
        conversion_factor(declared, wanted, "here")
