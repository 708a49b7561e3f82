"""The opener gives what astropy gives, and refuses sizes that a file does not bear out."""

import numpy as np
import pytest
from astropy.io import fits
from instruments import simulated_files as sim

from bayesline import InputError
from bayesline.instruments.fitsfile import FitsFile, column
from bayesline.instruments.reading import read_spectra
from bayesline.instruments.responses import read_response

GRID = np.arange(12).reshape(4, 3)


def test_every_kind_of_column_and_keyword(tmp_path):
    columns = [
        fits.Column("bits", "11X", array=np.ones((4, 11), bool)),
        fits.Column("text", "5A", array=["a", "bc", "", "defgh"]),
        fits.Column("words", "PA()", array=["a", "bc", "d", "efg"]),
        fits.Column("logical", "L", array=[True, False, True, True]),
        fits.Column("unsigned", "3I", bzero=32768, array=(GRID + 65000).astype("u2")),
        fits.Column("scaled", "E", bscale=0.5, bzero=7, array=GRID[:, 0] * 1.0),
        *(fits.Column(f"of_{code}", f"3{code}", array=GRID) for code in "BIJKED"),
        *(fits.Column(f"of_{code}", f"{code}()", array=list(GRID)) for code in ("PI", "QD")),
    ]
    keys = {"LONG": "it's / " * 30 + "x", "YES": True, "SMALL": -1.5e-30, "WHOLE": -7, "NONE": None}
    binary = fits.BinTableHDU.from_columns(columns, fits.Header(keys), name="B")
    plain = fits.TableHDU.from_columns([fits.Column("x", "F8.3", array=[1.5, 2])], name="A")
    path = sim.write(tmp_path / "a", {}, fits.ImageHDU(np.ones((30, 70))), binary, plain)
    file, expected = FitsFile(path), fits.getdata(path, "B")
    unit = file.extension("B")
    assert {key: unit.header.get(key) for key in keys} == keys
    assert unit.values("TEXT").tolist() == ["a", "bc", "", "defgh"]
    assert unit.values("WORDS").tolist() == ["a", "bc", "d", "efg"]
    for name in expected.names[3:]:
        np.testing.assert_array_equal(column(unit, name), np.array(list(expected[name])), name)
    assert column(file.extension("A"), "X").tolist() == [1.5, 2]


def with_card(path, key, value):
    """Overwrite the last card of this name, as damage would."""
    content = path.read_bytes()
    at = content.rindex(f"{key:8}=".encode())
    path.write_bytes(content[:at] + f"{key:8}= {value}".ljust(80).encode() + content[at + 80 :])
    return path


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("NAXIS2", 10**15),
        ("NAXIS2", -3),
        ("NAXIS1", 0),
        ("NAXIS", 10**9),
        ("PCOUNT", 10**12),
        ("TFORM1", "'999999999999J'"),
        ("TFORM1", "'?'"),
    ],
)
def test_a_declared_size_is_checked_before_it_is_used(tmp_path, key, value):
    with pytest.raises(InputError, match=r"damaged|truncated"):
        read_spectra(with_card(sim.cspec(tmp_path), key, value))


def test_a_cell_may_not_point_beyond_its_heap(write_response):
    path = write_response()
    heap = next(unit.header["PCOUNT"] for unit in fits.HDUList.fromstring(path.read_bytes())[::-1])
    with pytest.raises(InputError, match="points beyond"):
        read_response(with_card(path, "PCOUNT", heap - 4))


@pytest.mark.parametrize(("key", "value"), [("BITPIX", 0), ("NAXIS", 1)])
def test_rows_that_take_no_room_are_not_believed(tmp_path, key, value):
    path = with_card(with_card(sim.response(tmp_path), "NAXIS2", 10**9), key, value)
    with pytest.raises(InputError, match="BITPIX is not 8, or its NAXIS not 2"):
        read_response(path)


@pytest.mark.parametrize("ending", [b"\r\n", bytes(2880), None])
def test_harmless_endings(tmp_path, ending):
    """The end of a line, an empty block, and a last block that was never filled."""
    path = sim.cspec(tmp_path, sim.spectra())
    with fits.open(path) as units:
        end = units[-1].fileinfo()["datLoc"] + units[-1].size
    path.write_bytes(path.read_bytes() + ending if ending else path.read_bytes()[:end])
    np.testing.assert_array_equal(read_spectra(path).counts, sim.spectra())
