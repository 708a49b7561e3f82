"""A table gives the same values however it was saved."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from astropy import units
from astropy.table import QTable, Table

import bayesline as bl
from bayesline.tables.read_table import read_table

HEADER = "burst detector t_start t_stop counts background_rate band_width angle e_low detected"
HEADER = HEADER.split()
ROWS = [
    ["00105", "sd0", -0.5, 1.024, 1500, 100.5, 9.5, 20.5, 10, 0],
    ["00105", "sd0", 1.024, 2.048, 2400, 100.25, 9.5, 20.5, 10, 0],
    ["café", "sd1", 0, 1.5, 2700, 1200.5, 10.25, 40, 12.5, 1],
]


def text(separator=",", header=HEADER, rows=ROWS):
    return "".join(separator.join(map(str, row)) + "\n" for row in (header, *rows))


def aligned():
    lines = ["".join(f"{cell!s:>17}" for cell in row) for row in (HEADER, *ROWS)]
    return "# made by a script\n#" + "\n".join(lines)


def with_column(index, values):
    return [[*row[:index], v, *row[index + 1 :]] for row, v in zip(ROWS, values, strict=True)]


def load(tmp_path, content, name="table.csv"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return bl.load_survey(path)


def assert_clean(survey):
    frame = survey.to_dataframe()
    assert list(frame.columns) == HEADER
    assert frame.iloc[:, :2].to_numpy().tolist() == [row[:2] for row in ROWS]
    np.testing.assert_allclose(frame.iloc[:, 2:], [row[2:] for row in ROWS], rtol=1e-14)


LINES = text().splitlines(keepends=True)
FORMS = {
    "clean": text(),
    "BOM": text().encode("utf-8-sig"),
    "UTF-16 with tabs": text("\t").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "UTF-32": text().encode("utf-32"),
    "gzip": gzip.compress(text().encode()),
    "CRLF": text().replace("\n", "\r\n"),
    "CR": text().replace("\n", "\r"),
    "decimal commas": text(";").replace(".", ","),
    "decimal commas and tabs": text("\t").replace(".", ","),
    "quoted decimal commas": text(rows=[[f'"{c}"'.replace(".", ",") for c in r] for r in ROWS]),
    "grouped thousands": text(rows=with_column(4, ['"1,500"', '"2,400"', '"2,700"'])),
    "grouped with points": text(";").replace(".", ",").replace("2400", "2.400"),
    "Excel's sep line": "sep=;\n" + text(";"),
    "aligned under #": aligned(),
    "upper case": text(header=[name.upper() for name in HEADER]),
    "headings with spaces": text(header=[name.replace("_", " ").title() for name in HEADER]),
    "padded": text(" , "),
    "title rows": "Counts of each burst,,\nversion 2\n\n" + text(),
    "empty rows": "\n,,,,,,,,,\n".join(LINES) + "\n\n",
    "repeated header": "".join([*LINES[:2], LINES[0], *LINES[2:]]),
    "trailing separators": text().replace("\n", ",\n"),
    "row of units": LINES[0] + ",,s,s,count,count/s,keV,deg,keV,\n" + "".join(LINES[1:]),
    "yes and no": text(rows=with_column(9, ["no", "No", "YES"])),
    "true and false": text(rows=with_column(9, ["FALSE", "false", "True"])),
    "flags as floats": text(rows=with_column(9, ["0.0", "0.00E+00", "1.000000e+00"])),
    "minus sign and Fortran": text(rows=with_column(2, ["−0.5", "1.024D+00", "0"])),
    "full-width digits": text(rows=with_column(2, ["－０．５", "１．０２４", "０"])),
    "milliseconds": text(
        header=[*HEADER[:2], "t_start [ms]", *HEADER[3:]], rows=with_column(2, [-500, 1024, 0])
    ),
    "Markdown": "```\n" + "".join(f"|{line}|\n" for line in text("|").split()) + "```\n",
    "invisible characters": text(rows=with_column(0, ["00105", "00105\u200b", "cafe\u0301\u00a0"])),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    assert_clean(load(tmp_path, FORMS[form]))


def test_a_legacy_code_page_is_read_and_said(tmp_path):
    with pytest.warns(bl.BayeslineWarning, match="line 4.*Windows-1252"):
        assert_clean(load(tmp_path, text().encode("cp1252")))


def test_one_stray_byte_does_not_split_a_burst(tmp_path):
    content = text(rows=with_column(0, ["é", "X", "b"])).encode().replace(b"X", b"\xe9")
    with pytest.warns(bl.BayeslineWarning, match="Windows-1252"):
        assert [burst.name for burst in load(tmp_path, content)] == ["b", "é"]


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
            if row and row[0] == 105:
                sheet.cell(sheet.max_row, 1).number_format = "00000"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def test_xlsx_with_a_cover_sheet_a_title_and_formatted_triggers(tmp_path):
    rows = [["My survey"], [], HEADER, *with_column(0, [105, 105, "café"])]
    assert_clean(load(tmp_path, workbook([["Read me"]], rows), "book.xlsx"))


def quantities():
    table = QTable(rows=ROWS, names=HEADER)
    for name, given, written in (
        ("t_start", "s", "ms"),
        ("t_stop", "s", "min"),
        ("background_rate", "ct/s", "ct/ms"),
        ("band_width", "keV", "eV"),
        ("angle", "deg", "rad"),
        ("e_low", "keV", "MeV"),
    ):
        table[name] = (table[name] * units.Unit(given)).to(written)
    table["detected"] = table["detected"].astype(bool)
    return table


def written(table, path):
    table = Table(table)
    if path.suffix == ".fits":
        table["burst"] = np.char.encode(table["burst"], "utf-8")
    table.write(path)
    return path


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_units_are_converted(tmp_path, suffix):
    assert_clean(bl.load_survey(written(quantities(), tmp_path / f"table.{suffix}")))


def test_tables_in_memory():
    assert_clean(bl.load_survey(quantities()))
    assert_clean(bl.load_survey(pd.DataFrame(ROWS, columns=HEADER).set_index("burst")))


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
@pytest.mark.parametrize(
    ("column", "unit"), [("counts", "ct/s"), ("t_stop", "keV"), ("angle", "m")]
)
def test_a_unit_of_the_wrong_kind_is_refused(tmp_path, suffix, column, unit):
    table = Table(quantities())
    table[column].unit = unit
    with pytest.raises(bl.InputError, match=f"column '{column}'.*cannot be converted"):
        bl.load_survey(written(table, tmp_path / f"table.{suffix}"))


def test_an_unknown_unit_is_refused_not_ignored(tmp_path):
    path = written(quantities(), tmp_path / "table.fits")
    with pytest.raises(bl.InputError, match="'ticks' is not known"):
        load(tmp_path, path.read_bytes().replace(b"'ms      '", b"'ticks   '"))


def test_a_truncated_fits_table_is_refused(tmp_path):
    content = written(quantities(), tmp_path / "table.fits").read_bytes()
    with pytest.raises(bl.InputError, match="not a whole, valid FITS"):
        load(tmp_path, content[:-2800])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('burst,t_start,t_stop,detectors\na,1.280,2.257,"3,4"\n', [1.28, 2.257]),
        ("burst;t_start;t_stop;z\na;1,280;2,257;4,35\n", [1.28, 2.257]),
        ("burst;t_start;t_stop;version\na;1,28;2,257;1.2\n", [1.28, 2.257]),
        ("# burst t_start t_stop\n# - min min\na 1 2\n", [60, 120]),
        ("burst,t_start,t_stop\n,minutes,h\na,1,2\n", [60, 7200]),
        ("# t_start t_stop burst\n# ms ms\n1 2 a\n", [0.001, 0.002]),
        ("# burst detector t_start t_stop\n#   [ms] [s]\na b 1 2\n", [0.001, 2]),
        ("# burst t_start t_stop z\n# s s\na 1 2 3\n", [1, 2]),
        ("# burst t_start t_stop\n# binned at some ms by a script\na 1 2\n", [1, 2]),
        ("burst,detector,t_start,t_stop\na,d,1,1\n", [1, 1]),
    ],
)
def test_times_are_not_rescaled_by_other_columns_or_by_a_lost_unit(tmp_path, content, expected):
    (path := tmp_path / "times").write_text(content)
    table = read_table(path, ("burst", "t_start", "t_stop"))
    assert [table.numbers(name, "s")[0] for name in ("t_start", "t_stop")] == expected


REFUSALS = {
    "the unit 'ticks' is not known": "# burst m z\n# - ticks ms\na 0.5 1\n",
    "column 'm': '1,000' is ambiguous": "burst;m;version\na;1,000;1.2\n",
    "row 2: has 1 units for 3 columns": "# burst m z\n# %\na 0.5 1\n",
    "row 2, column 'm': '1,234' is ambiguous": "burst;m\na;1,234\n",
    "'0,5' is ambiguous": "burst;m\na;0,5\nb;0.25\n",
    "row 2: has 3 cells but the header has 2": "burst,m\na,0,5\n",
    "row 3: has 2 cells but the header has 3": "# burst m detected\na 0.5 0\nb 1\n",
    "row 3: starts with '#a'": "burst,m\na,0.5\n#a,0.4\n",
    "row 4, column 'burst': 'Total' looks like a row of sums": "burst,m\na,.2\nb,.3\nTotal,.5\n",
    "column 'm': '#DIV/0!' is not a number": "burst,m\na,#DIV/0!\n",
    "column 'm': is empty": "burst,m,detected\na,,0\n",
    "'maybe' is neither 0 nor 1": "burst,m,detected\na,0.5,maybe\n",
    "'m' appears twice": "burst,m,M\na,0.5,0.4\n",
    "has no header row": "a,0.5\n",
    "has a header but no rows": "burst,m\n",
    "is empty": "",
    "binary file": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "line 3 holds a NUL byte": "burst,m\na,0.5\nb\0,0.5\n",
    "'10²' is not a number": "burst,m\na,10²\n",
    "old or encrypted Excel": b"\xd0\xcf\x11\xe0\xa1\xb1",
    "gzip file is truncated": gzip.compress(text().encode())[:-12],
    "each hold such a table": workbook([HEADER, *ROWS], [HEADER, *ROWS]),
    "not a whole, valid xlsx": workbook([HEADER, *ROWS])[:-100],
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_its_cause(tmp_path, cause):
    with pytest.raises(bl.InputError, match=cause):
        load(tmp_path, REFUSALS[cause])


def test_two_spellings_of_a_burst_are_pointed_out(tmp_path):
    with pytest.warns(bl.BayeslineWarning, match="'00105' and '105' are read as two bursts"):
        assert len(load(tmp_path, "burst,m\n105,0.5\n00105,0.5\n")) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_summary_from_notepad(tmp_path, encoding):
    summary = load(tmp_path, "M = 5.4\r\ndetections = 1\r\n".encode(encoding), "summary.toml")
    assert (summary.M, summary.detections) == (5.4, 1)


def test_a_summary_copied_from_a_page(tmp_path):
    summary = load(tmp_path, "```toml\nM\u00a0= 5.4\ndetections =\u20091\n```\n", "summary.toml")
    assert (summary.M, summary.detections) == (5.4, 1)
