"""A damaged or truncated copy of a simulated file gives the right result or an InputError.

Damage to a number leaves another valid file, so then the rest must be right and the whole sound.
"""

import gzip
import re
import tracemalloc
import warnings

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import simulated_files as sim

from bayesline import InputError, ingest
from bayesline.instruments.reading import read_spectra
from bayesline.instruments.responses import read_responses

TIMES = np.arange(-20.0, 41)
COUNTS = sim.spectra(times=TIMES)
SPECTRA, RESPONSES = ("cspec", "tte", "bfits", "counts", "rates"), ("rsp", "rsp2", "drm")
ANY_KIND = st.sampled_from(SPECTRA + RESPONSES)
#: The cards that say where each number lies.
LAYOUT = re.compile(rb"XTENSION|BITPIX|NAXIS|[PG]COUNT|TFIELDS|END ")
SIZES = st.integers(-2, 40) | st.integers(0, 20).map(lambda power: 10**power)
VALUES = SIZES | st.sampled_from(["", "T", "'x'", "'", "NaN", "1E400", "-1E300", "1E-300", "0.5"])
EXTREMES = [b"\x7f\xef", b"\xff\xef", b"\x7f\xf0\0\0\0\0\0\0", b"\x7f\x80\0\0", b"\0\0"]
NUMBERS = st.binary(min_size=1, max_size=8) | st.sampled_from(EXTREMES)


class Sample:
    """A whole file, what it reads as, and where its cards and its data lie."""

    def __init__(self, kind, path):
        self.kind, self.path, self.content = kind, path, path.read_bytes()
        if path.suffix == ".gz":
            self.content = gzip.decompress(self.content)
        self.copy = path.with_name(f"copy_of_{path.name}")
        self.whole = self.read(self.content)
        with fits.open(self.copy) as units:
            places = [(unit.fileinfo(), unit.size, len(unit.header)) for unit in units]
        self.cards = [at["hdrLoc"] + 80 * n for at, _, cards in places for n in range(cards + 1)]
        self.data = [(at["datLoc"], at["datLoc"] + size) for at, size, _ in places[1:]]
        self.joints = [at["hdrLoc"] for at, *_ in places] + [at for x in self.data for at in x]

    def read(self, content):
        """Return a sound result as a row for each time, or None if the file is refused."""
        self.copy.write_bytes(content)
        # Warnings are recorded: raised, they would pass for the damage that a reader reports.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                rows = (spectra_rows if self.kind in SPECTRA else response_rows)(self.copy)
            except InputError as error:
                rows, message = None, str(error)
                assert message.startswith(str(self.copy))
                assert message.isprintable()
                assert len(message) < len(str(self.copy)) + 300
                assert "MemoryError" not in message
        assert [str(each.message) for each in caught] == []
        return rows

    def with_bytes(self, at, new):
        return self.content[:at] + new + self.content[at + len(new) :]

    def with_value(self, at, value):
        return self.with_bytes(at + 10, str(value).ljust(70).encode())

    def cards_like(self, pattern):
        return [at for at in self.cards if re.match(pattern, self.content[at : at + 8])]


def spectra_rows(path):
    found = read_spectra(path, bin_width=1)
    columns = found.t_start, found.t_stop, found.live_time, found.counts
    assert all(np.isfinite(each).all() for each in (*columns, found.e_min, found.e_max))
    assert (found.t_stop > found.t_start).all()
    assert (found.t_start[1:] >= found.t_stop[:-1]).all()
    assert found.counts.min() >= 0
    assert found.live_time.min() > 0
    assert found.angle is None or 0 <= found.angle <= 180
    shared = found.e_min.tobytes(), found.e_max.tobytes(), found.angle
    return {(*row, *shared) for row in np.column_stack(columns).tolist()}


def response_rows(path):
    found, rows = read_responses(path), set()
    for times, each in zip(found.times, found.matrices, strict=True):
        assert each.area.shape == (len(each.photon_bins), len(each.channels))
        assert np.isfinite(each.area).all()
        assert each.area.min() >= 0
        arrays = each.photon_bins, each.channels, each.area, np.array(each.angle)
        rows.add((*times, *(array.tobytes() for array in arrays)))
    return rows


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    rows = {"TSTART": TIMES[:-1], "TSTOP": TIMES[1:], "EXPOSURE": np.full(len(COUNTS), 0.5)}
    times, channels = sim.events(COUNTS // 10)
    on = (times < -120.5) | (times > -110.5)
    paths = {
        "cspec": sim.cspec(folder, COUNTS, TIMES),
        "tte": sim.tte(folder, times[on], channels[on], [(-150, -120.5), (-110.5, -90)]),
        "bfits": sim.bfits(folder, COUNTS, TIMES),
        "counts": sim.pha(folder / "counts.pha", sim.bounds(), COUNTS=COUNTS, **rows),
        "rates": sim.pha(folder / "rates.pha", sim.bounds(), RATE=2.0 * COUNTS, **rows),
        "rsp": sim.response(folder),
        "rsp2": sim.response(folder, [(-150, 0, 30.0), (0, 50, 32.0), (50, 250, 34.0)]),
        "drm": sim.drm(folder),
    }
    return Samples({kind: Sample(kind, path) for kind, path in paths.items()})


class Samples(dict):
    def __repr__(self):
        return "samples"  # keeps the report of a failing example short


def test_the_whole_files_are_read(samples):
    sizes = {kind: len(each.whole) for kind, each in samples.items()}
    assert sizes == dict.fromkeys(SPECTRA, 60) | {"tte": 47, "rsp": 1, "rsp2": 3, "drm": 1}


@given(ANY_KIND, st.data())
def test_a_file_cut_short(samples, kind, data):
    sample = samples[kind]
    near = st.builds(int.__add__, st.sampled_from(sample.joints), st.integers(-9, 9))
    end = data.draw(st.integers(0, len(sample.content)) | near.map(abs))
    assert sample.read(sample.content[:end]) in (None, sample.whole)


@given(ANY_KIND, st.data())
def test_a_gzipped_file_cut_or_damaged(samples, kind, data):
    packed = gzip.compress(samples[kind].content, 1, mtime=0)
    at, new = data.draw(st.integers(0, len(packed))), data.draw(st.binary(max_size=4))
    content = packed[:at] + new + packed[at + len(new) :] * bool(new)
    assert samples[kind].read(content) in (None, samples[kind].whole)


@given(ANY_KIND, st.data())
def test_bytes_lost_or_gained(samples, kind, data):
    """As when a transfer in text mode changes the ends of lines, or is resumed at a wrong place."""
    sample = samples[kind]
    at = data.draw(st.integers(0, sample.data[-1][1] - 1))
    shift = data.draw(st.integers(-100, 100).filter(bool))
    content = sample.content[:at] + b"\r" * shift + sample.content[at - min(shift, 0) :]
    assert sample.read(content) in (None, sample.whole)


@given(ANY_KIND, st.data())
def test_a_wrong_size_gives_no_wrong_row_and_takes_no_memory(samples, kind, data):
    sample = samples[kind]
    content, telling = bytearray(sample.content), True
    for at in data.draw(st.lists(st.sampled_from(sample.cards_like(LAYOUT)), max_size=3)):
        value = data.draw(VALUES)
        content[at + 10 : at + 80] = str(value).ljust(70).encode()
        # A table of a few more or fewer rows can fill the same blocks, and is then a valid file.
        telling &= not (content.startswith(b"NAXIS2", at) and value in range(1, 101))
    tracemalloc.start()
    try:
        rows, peak = sample.read(content), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2e7
    assert rows is None or rows <= sample.whole or not telling


@given(ANY_KIND, st.data())
def test_a_column_of_another_width(samples, kind, data):
    sample = samples[kind]
    at = data.draw(st.sampled_from(sample.cards_like(b"TFORM")))
    old = re.match(rb"'(\d*)(.*?) *'", sample.content[at + 10 : at + 80])
    content = sample.with_value(at, f"'{data.draw(SIZES)}{old[2].decode()}'")
    assert sample.read(content) in (None, sample.whole)


@given(ANY_KIND, st.data())
def test_any_card_damaged(samples, kind, data):
    sample = samples[kind]
    at = data.draw(st.sampled_from(sample.cards))
    sample.read(sample.with_value(at, data.draw(VALUES)))
    sample.read(sample.with_bytes(at + data.draw(st.integers(0, 30)), data.draw(st.binary())))


@given(ANY_KIND, st.data())
def test_numbers_damaged(samples, kind, data):
    sample = samples[kind]
    part = data.draw(st.integers(0, len(sample.data) - 1))
    start, stop = sample.data[part]
    at = data.draw(st.integers(start, stop - 1))
    new = data.draw(NUMBERS)
    at -= (at - start) % 4 * data.draw(st.booleans())  # where a number's exponent lies
    rows = sample.read(sample.with_bytes(at, new[: stop - at]))
    in_rows = part == (0 if kind in ("counts", "rates") else 1) or (kind == "rsp2" and part > 0)
    if rows is not None and in_rows:
        # Eight bytes reach two rows, and each may come to overlap another.
        assert len(rows - sample.whole) <= 4
        assert len(sample.whole - rows) <= (1 if kind in RESPONSES else 4)


@pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")
@settings(max_examples=settings().max_examples // 3)
@given(st.sampled_from(SPECTRA), st.data())
def test_ingest_makes_a_sound_survey_of_damaged_numbers_or_refuses(samples, kind, data):
    sample = samples[kind]
    start, stop = data.draw(st.sampled_from(sample.data))
    at = start + 4 * data.draw(st.integers(0, (stop - start) // 4 - 1))
    sample.copy.write_bytes(sample.with_bytes(at, data.draw(NUMBERS)[: stop - at]))
    try:
        survey = ingest([sample.copy, samples["rsp"].path], threads=1)
    except InputError:
        return
    assert np.isfinite(survey.to_dataframe().select_dtypes("number")).all(axis=None)
