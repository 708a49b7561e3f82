"""Each detector gets its best data file and response, and every other file a reason."""

import os

import numpy as np
import pytest
from astropy.io import fits
from instruments import simulated_files as sim

from bayesline.instruments.inventory import read_detector, take_inventory

SERIES = [(-150, 0, 10.0), (0, 250, 20.0)]
ROWS = {"TSTART": sim.TIMES[:-1], "TSTOP": sim.TIMES[1:], "COUNTS": sim.spectra()}


def read_all(folder, **options):
    """Return the spectra by burst and detector, the names of the files used, and the reasons."""
    bursts, left_out = take_inventory([str(folder)], "cspec", 1, None, **options)
    found, used = {}, []
    for files in (files for burst in bursts.values() for files in burst):
        spectra, sources, unused = read_detector(files, 1.0)
        found |= {(spectra.burst, spectra.detector): spectra} if spectra else {}
        used += [os.path.basename(each.name) for each in sources]
        left_out += unused
    reasons = {os.path.basename(each.file): each.reason for each in left_out}
    assert sorted([*used, *reasons]) == sorted(os.listdir(folder))
    return found, used, reasons


@pytest.mark.parametrize(
    ("ra", "dates", "angle"),
    [
        (100.1, ("", ""), 20),
        (130, ("", ""), 70),
        (130, ("2010-01-02", "2010-01-09"), 70),
        (130, ("2010-01-09", "2010-01-02"), 20),
    ],
)
def test_a_series_outranks_one_matrix_unless_its_position_is_superseded(tmp_path, ra, dates, angle):
    sim.cspec(tmp_path)
    sim.response(tmp_path, SERIES, RA_OBJ=100.0, DEC_OBJ=5.0, DATE=dates[0])
    sim.response(tmp_path, [(-150, 250, 70.0)], version=3, RA_OBJ=ra, DEC_OBJ=5.0, DATE=dates[1])
    (spectra,) = read_all(tmp_path)[0].values()
    assert (spectra.response_at(5).angle, spectra.angle_during((0, 10))) == (angle, angle)
    assert not spectra.flags


def test_a_detector_that_has_only_a_superseded_response_is_flagged(tmp_path):
    for detector, ra in ((3, 100.0), (4, 130.0)):
        sim.cspec(tmp_path, detector=detector)
        sim.response(tmp_path, detector=detector, version=detector, RA_OBJ=ra, DEC_OBJ=5.0)
    flags = {key[1]: each.flags for key, each in read_all(tmp_path)[0].items()}
    assert flags == {"n3": {"response_superseded"}, "n4": set()}


def test_a_response_without_an_angle_is_kept(tmp_path):
    data, response = sim.cspec(tmp_path), sim.response(tmp_path, [(-150, 250, None)])
    found, used, _ = read_all(tmp_path)
    spectra = found[sim.BURST, "n3"]
    assert used == [data.name, response.name]
    np.testing.assert_array_equal(spectra.response_at(0).area, sim.AREA)
    assert np.isnan(spectra.response_at(0).angle)
    assert spectra.angle_during((0, 10)) is None


def test_a_response_is_matched_by_its_triggers_time_whatever_its_name(tmp_path):
    sim.cspec(tmp_path)
    path = sim.response(tmp_path).rename(tmp_path / "mine_bn100102251.rsp")
    fits.delval(path, "FILENAME")
    assert read_all(tmp_path)[0][sim.BURST, "n3"].response_at(0).angle == 30


def test_a_ctime_response_gives_cspec_an_angle_but_never_a_matrix(mission_data, tmp_path):
    def add(name):
        (tmp_path / name).symlink_to(mission_data / "gbm-full/bn090926181" / name)

    add("glg_cspec_n3_bn090926181_v00.pha")
    add("glg_ctime_n3_bn090926181_v00.rsp2")
    (spectra,) = read_all(tmp_path)[0].values()
    assert (spectra.responses, spectra.angle_during((0, 10))) == (None, 39.5)
    add("glg_cspec_n3_bn090926181_v01.rsp")
    found, used, _ = read_all(tmp_path)
    assert found["bn090926181", "n3"].response_at(0).area.shape == (140, 128)
    assert [name.split(".")[1] for name in used] == ["pha", "rsp", "rsp2"]


def test_every_detector_of_a_real_burst_has_its_response(mission_data):
    found = read_all(mission_data / "gbm-full/bn090926181")[0]
    assert len(found) == 14
    for spectra in found.values():
        assert spectra.response_at(5).instrument == spectra.instrument
        assert spectra.response_at(5).area.shape[1] == spectra.counts.shape[1]
    assert found["bn090926181", "b1"].angle_during((0, 10)) == 82.2


def test_a_batse_matrix_finds_its_trigger_and_detector(mission_data, tmp_path):
    assert read_all(mission_data / "batse")[0]["00907", "lad1"].response_at(0).detector == "LAD1"
    sim.bfits(tmp_path), sim.drm(tmp_path, 0)
    other = sim.drm(tmp_path, trigger=143)
    found, _, reasons = read_all(tmp_path)
    assert found["00105", "sd2"].flags == {"response_direct_only"}
    assert reasons == {other.name: "is a response without a data file"}


def test_the_file_that_backfile_names_is_not_data(tmp_path):
    sim.pha(tmp_path / "a.pha", sim.bounds(), **ROWS)
    sim.pha(tmp_path / "b.pha", sim.bounds(), keys={"BACKFILE": "/elsewhere/a.pha"}, **ROWS)
    _, used, reasons = read_all(tmp_path)
    assert used == ["b.pha"]
    assert "BACKFILE" in reasons["a.pha"]


def test_a_burst_is_named_by_its_headers_then_the_user_then_its_file(tmp_path):
    sim.cspec(tmp_path)
    sim.pha(tmp_path / "grb070125_wam.pha", sim.bounds(), name="", **ROWS)
    sim.pha(tmp_path / "a.pha", sim.bounds(), name="", keys={"DETNAM": "A"}, **ROWS)
    found, _, reasons = read_all(tmp_path)
    assert set(found) == {(sim.BURST, "n3"), ("GRB070125", "WAM")}
    assert "--burst" in reasons["a.pha"]
    assert set(read_all(tmp_path, burst="X")[0]) == {(sim.BURST, "n3"), ("X", "WAM"), ("X", "A")}
    assert {burst for burst, _ in read_all(tmp_path, burst="X", overrule=True)[0]} == {"X"}


def test_the_files_of_other_tools_find_their_responses(mission_data):
    found, used, reasons = read_all(mission_data / "written/threeml", burst="bn080916009")
    assert (used, list(reasons)) == (["n3.pha", "n3.rsp"], ["n3_bak.pha"])
    assert found["bn080916009", "n3"].responses.index_at([1, 5, 99]).tolist() == [0, 1, 24]
    found = read_all(mission_data / "ogip/GRB110731A")[0]
    assert found["bn110731465", "b0"].response_at(5).instrument == "GBM-BGO"
    assert found["bn110731465", "n6"].response_at(5).instrument == "GBM-NaI"


def test_a_linked_response_is_used_though_it_was_not_among_the_paths(mission_data):
    path = mission_data / "written/threeml/n3.pha"
    ((files,),) = take_inventory([str(path)], None, 1, None, "mine")[0].values()
    spectra, used, _ = read_detector(files, 1.0)
    assert [os.path.basename(each.path) for each in used] == ["n3.pha", "n3.rsp"]
    assert len(spectra.responses) == 25
