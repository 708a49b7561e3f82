"""Tables as journals, archives and shells hand them over."""

import bz2
import io
import lzma
import zipfile

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table

import bayesline as bl
from bayesline.bursts.overrides import read_windows
from bayesline.tables.text import parsing

pytestmark = pytest.mark.filterwarnings("error::bayesline.errors.BayeslineWarning")

HEAD, ONE, TWO = "burst,m,detected\n", "00105,0.25,0\n", "00143,0.75,1\n"
CSV = HEAD + ONE + TWO
FORMATS = ["ascii.mrt", "ascii.ipac", "ascii.tdat", "ascii.ecsv", "votable"]


def load(tmp_path, content):
    (path := tmp_path / "table").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return bl.load_survey(path)


def assert_right(survey):
    assert survey.bursts == ("00105", "00143")
    np.testing.assert_allclose(survey.m, [0.25, 0.75], rtol=1e-14)
    assert survey.detected.tolist() == [False, True]


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.filterwarnings("ignore:'table_name' must be specified")
@pytest.mark.parametrize("kind", FORMATS)
def test_astropys_formats_with_their_units_and_blanks(tmp_path, kind):
    path = tmp_path / "table.txt"
    Table({"burst": ["00105", "00143"], "m": [0.25, 0.75], "detected": [0, 1]}).write(
        path, format=kind
    )
    assert_right(bl.load_survey(path))

    windows = Table({"burst": ["a", "b"]})
    windows["t_start"] = MaskedColumn([500.0, 1], mask=[0, 1], unit="ms")
    windows["t_stop"] = MaskedColumn([2.0, 3], mask=[0, 1], unit="min")
    windows.write(path, format=kind, overwrite=True)
    assert {name: each.window for name, each in read_windows(path).items()} == {
        "a": (0.5, 120),
        "b": None,
    }


@pytest.mark.parametrize("name", ["heasarc.tdat", "heasarc.vot", "heasarc_batch.txt"])
def test_heasarcs_exports(mission_data, name):
    windows = read_windows(mission_data / "written" / name)
    assert [each.window for each in windows.values()] == [(1.28, 64.257), (2.176, 15.936)]


BATCH = (
    "BatchStart\n|burst|m   |detected|\n+-----+----+--------+\n|00105|0.25| 0|\n|00143|0.75| 1|\n"
)
ECSV = """# %ECSV 1.0
# ---
# datatype:
# - {name: burst, datatype: string}
# - {name: m, datatype: float64}
# - {name: detected, datatype: int8}
burst m detected
"""
FORMS = {
    "a row that says there are no units": HEAD + ",-,\n" + ONE + TWO,
    "cat of ECSV": ECSV + "00105 0.25 0\n" + ECSV + "00143 0.75 1\n",
    "units and dashes": f"#\n{HEAD} ,%, \n-----,--,-\n00105,25,0\n00143,75,1\n".replace(",", "\t"),
    "trailing comments": HEAD + "00105,0.25,0,# faint\n00143,0.75,1  # at 30 keV, or so\n",
    "aligned with trailing comments": "burst m detected\n00105 0.25 0 # so faint\n00143 0.75 1\n",
    "batch": BATCH + "BatchEnd\n",
    "batch with a count": BATCH + "BatchEnd\nSearch of table X returns 2 rows\n",
    "zip": zipped(**{"a/b.csv": CSV, "__MACOSX/a/._b.csv": "\0", "ReadMe": "burst, m"}),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "cat": HEAD + ONE + HEAD + TWO,
    "cat with byte-order marks": f"\ufeff{HEAD}{ONE}\ufeff{HEAD}{TWO}",
    "cat of UTF-16": (HEAD + ONE).encode("utf-16") + (HEAD + TWO).encode("utf-16"),
    "cat without a line end": HEAD + ONE.strip() + HEAD + TWO,
    "cat with titles": f"First year\n{HEAD}{ONE}Second year\n\n# by a script\n{HEAD}{TWO}",
    "cat in another order": HEAD + ONE + "Detected,Burst,M\n1,00143,0.75\n",
    "cat with another column": HEAD + ONE + "burst,z,m,detected\n00143,2,0.75,1\n",
    "cat with units": f"{HEAD},%,\n00105,25,0\n{HEAD},%,\n00143,75,1\n",
    "cat of aligned text": "# burst m detected\n00105 0.25 0\n# m burst detected\n0.75 00143 1\n",
    "cat of an empty table": HEAD + CSV + HEAD,
    "footnotes": CSV + "\nNote: from 1991, 1992, and 1993, in part\n* Weak burst,,\n(a) See text\n",
    "aligned footnotes": (CSV + "Notes. 2 of 297 bursts\n† very weak\n").replace(",", " "),
    "a comment with a stray quote": HEAD + ONE + '# a,"quote\n' + TWO,
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    assert_right(load(tmp_path, FORMS[form]))


def test_a_footnote_without_a_mark_is_passed_over_aloud(tmp_path):
    with pytest.warns(bl.BayeslineWarning, match="row 4: 'Values are rounded' was passed over"):
        assert_right(load(tmp_path, CSV + "Values are rounded,,\n"))


@pytest.mark.parametrize("name", ["Note: a b", "* weak burst", "(a) b c", "Notes", "m", "sep=;"])
def test_a_burst_whose_name_looks_like_a_remark_is_kept(tmp_path, name):
    for rows in (f"{name},0.5,1\n{ONE}", f"{ONE}{name},0.5,1\n"):
        assert set(load(tmp_path, HEAD + rows).bursts) == {name, "00105"}


VOTABLE = """<?xml version="1.0"?><VOTABLE version="1.4"><RESOURCE>{}<TABLE>
<FIELD name="burst" datatype="int"/><FIELD name="m" datatype="double"/>
<DATA>{}</DATA></TABLE></RESOURCE></VOTABLE>"""
REFUSALS = {
    "differ in columns or units": ECSV
    + "a 1 0\n"
    + ECSV.replace("m,", "m, unit: '%',")
    + "b 1 1\n",
    "no BatchEnd": BATCH,
    "no <END>": "<HEADER>\ntable_name = a\nfield[m] = float8\nline[1] = m\n<DATA>\n0.5|\n",
    "points to other files": VOTABLE.format("", '<BINARY><STREAM href="rows.bin"/></BINARY>'),
    "was cut short": VOTABLE.format('<INFO name="QUERY_STATUS" value="OVERFLOW"/>', ""),
    "whole, valid VOTable": VOTABLE.format("", "<TABLEDATA><TR><TD>1</TD><TD>1</TD></TR>")[:-40],
    "holds 2 files": zipped(a=CSV, b=CSV),
    "OpenDocument": zipped(**{"content.xml": "", "mimetype": ""}),
    "'%', but none by the header in row 3": f"burst,m [%],detected\n00105,25,0\n{HEAD}{TWO}",
    "row 2, column 'detected': is empty": "burst,m\n00105,0.25\n" + HEAD + TWO,
    "row 2: a quote is left open": 'burst,m,note\na,0.5,"weak\nb,0.5,\n',
    "row 2: a quote is left open, and": 'burst,m,note\na,0.5,"weak\nb,0.5,\nc,0.5,"x"\n',
    # A burst whose values are missing is no footnote.
    "row 4, column 'm': is empty": CSV + "GRB 910503\n",
    "row 3, column 'm': is empty": HEAD + "Trigger 105,0.5,0\nTrigger 143,,\n",
    "row 4, column 'm': 'not measured' is not": CSV + "00219,not measured,not known\n",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(tmp_path, cause):
    with pytest.raises(bl.InputError, match=cause):
        load(tmp_path, REFUSALS[cause])


@pytest.mark.parametrize("separator", [",", "\t", ";", " "])
def test_a_long_file_is_read_alike_in_blocks_and_row_by_row(tmp_path, monkeypatch, separator):
    monkeypatch.setattr(parsing, "_BLOCK", 5000)
    m = np.random.default_rng(1).random(3000)
    lines = [
        f"{i:05d},{value!r},{'yes' if i % 7 else 'no'}\n" for i, value in enumerate(m.tolist())
    ]
    for place, extra in (
        (2500, "Note: no more of them\n"),
        (1800, HEAD),
        (900, "# a b\n"),
        (500, "\n"),
    ):
        lines.insert(place, extra)
    text = (HEAD + "".join(lines)).replace(",", separator)
    survey = load(tmp_path, text)
    assert survey.bursts == tuple(f"{i:05d}" for i in range(3000))
    assert survey.m.tolist() == m.tolist()
    assert survey.detected.tolist() == [i % 7 > 0 for i in range(3000)]
    with pytest.raises(bl.InputError, match="row 1404, column 'm': '2'"):
        load(tmp_path, text.replace(repr(float(m[1400])), "2"))
