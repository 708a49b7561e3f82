"""Response files of each layout give the matrix that went into them."""

import numpy as np
import pytest
from astropy.io import fits
from instruments import simulated_files as sim

import bayesline as bl
from bayesline.calibration.detectors import load_detectors
from bayesline.instruments.responses import read_response, read_responses

N3 = "gbm/bn080916009/glg_cspec_n3_bn080916009_"


@pytest.mark.parametrize("layout", [{}, {"origin": 0}, {"origin": 1, "unit": "MeV"}])
def test_ogip_groups_origins_and_units(toy, write_response, layout):
    response = read_response(write_response(**layout))
    np.testing.assert_array_equal(response.area, toy.area)
    np.testing.assert_allclose(response.photon_bins, toy.photon_bins)
    np.testing.assert_allclose(response.channels, toy.channels)


def test_time_chooses_the_matrix(write_response):
    path = write_response(angles=(10.0, 20.0, 30.0))
    assert [read_response(path, time).angle for time in (0, 41, 139)] == [10, 20, 30]
    with pytest.warns(bl.BayeslineWarning, match="no matrix"):
        assert read_response(path, 500).angle == 30


def test_batse_photopeaks_lie_at_the_photons_energies(mission_data):
    path = mission_data / "batse/her_drm_1_907.fits"
    ((response, _),) = load_detectors(path, None, None, 0.0, None)
    assert (response.instrument, response.area.shape) == ("BATSE-LAD", (87, 128))
    energy = response.photon_bins.mean(axis=1)
    chosen = (energy > 60) & (energy < 300)
    per_kev = response.area[chosen] / np.diff(response.channels)[:, 0]
    above = response.channels.mean(axis=1) > 0.6 * energy[chosen, None]  # not the Compton part
    peaks = response.channels.mean(axis=1)[(per_kev * above).argmax(axis=1)]
    np.testing.assert_allclose(peaks, energy[chosen], rtol=0.06)
    calibration = fits.getdata(mission_data / "batse/her_bfits_1_907.fits", "BATSE_E_CALIB")
    assert response.angle == pytest.approx(calibration["DET_S_ZN"][0], abs=1e-3)


def test_background_is_the_mean_rate_in_its_interval(mission_data):
    with fits.open(mission_data / f"{N3}v01.pha") as units:
        rows, trigger = units["SPECTRUM"].data, units[0].header["TRIGTIME"]
        rows = rows[(rows["TIME"] - trigger >= -100) & (rows["ENDTIME"] - trigger <= -20)]
        expected = rows["COUNTS"].astype(float).sum(axis=0) / (rows["ENDTIME"] - rows["TIME"]).sum()
    ((_, rate),) = load_detectors(mission_data / f"{N3}v07.rsp", None, None, 0.0, (-100, -20))
    np.testing.assert_allclose(rate, expected, rtol=1e-6)
    ((_, default),) = load_detectors(mission_data / f"{N3}v07.rsp", None, None, 0.0, None)
    assert default.sum() == pytest.approx(expected.sum(), rel=0.03)


def test_the_default_background_does_not_reach_across_a_long_gap(mission_data):
    """This file has no counts from −1140 to −60 s, and a rate some 20% higher before that."""
    stem = mission_data / "gbm/bn090926181/glg_cspec_n3_bn090926181_v00"
    with fits.open(f"{stem}.pha") as units:
        rows, trigger = units["SPECTRUM"].data, units[0].header["TRIGTIME"]
        rows = rows[(rows["TIME"] - trigger >= -56) & (rows["ENDTIME"] - trigger <= -5)]
        expected = rows["COUNTS"].astype(float).sum(axis=0) / (rows["ENDTIME"] - rows["TIME"]).sum()
    ((response, rate),) = load_detectors(f"{stem}.rsp2", None, None, 0.0, None)
    band = response.within((25, 35))
    assert rate[band].sum() == pytest.approx(expected[band].sum(), rel=0.03)


def test_mismatched_files_are_refused(mission_data):
    gbm, batse = mission_data / f"{N3}v07.rsp", mission_data / "batse/her_drm_1_907.fits"
    no_angle = mission_data / "gbm/bn090926181/glg_cspec_n0_bn090926181_v01.rsp"
    for responses, background, interval, cause in [
        (gbm, mission_data / "batse/her_bfits_1_907.fits", None, "does not go with"),
        ([gbm, batse], None, None, "calibrate each alone"),
        (no_angle, None, None, "DET_ANG"),
        (gbm, None, (1e6, 2e6), "has no row"),
        (mission_data / f"{N3}v01.pha", None, None, "no response matrix"),
    ]:
        with pytest.raises(bl.InputError, match=cause):
            load_detectors(responses, background, None, 0.0, interval)


def test_damaged_and_bare_matrices_are_refused(write_response):
    with pytest.raises(bl.InputError, match="ARF"):
        read_response(write_response(HDUCLAS3="REDIST"))
    path = write_response()
    content = path.read_bytes()
    for length in (0, 100, 3000, 9000, len(content) - 4000):
        path.write_bytes(content[:length])
        with pytest.raises(bl.InputError, match=r"toy\.rsp"):
            read_response(path)


def one_matrix(tmp_path, name="SPECRESP MATRIX", keys=(), **columns):
    unit = sim.table(name, keys, **sim.matrix_columns(**columns))
    return sim.write(tmp_path / "a.rsp", {}, sim.bounds(), unit)


def test_a_series_knows_its_times(write_response):
    found = read_responses(write_response(angles=(10.0, 20.0, 30.0)))
    np.testing.assert_array_equal(found.times, [[-10, 40], [40, 90], [90, 140]])
    assert found.index_at([-99, 39, 41, 999]).tolist() == [0, 0, 1, 2]
    assert [found.distance(span) for span in ((-50, -30), (130, 500), (200, 210))] == [20, 0, 60]
    assert [each.angle for each in found.matrices] == [10, 20, 30]


def test_keywords_stand_for_columns_and_names_may_be_lower_case(tmp_path):
    columns = {name.lower(): values for name, values in sim.matrix_columns().items()}
    keys = {key: int(columns.pop(key.lower())[0]) for key in ("N_GRP", "F_CHAN", "N_CHAN")}
    path = sim.write(
        tmp_path / "a", {}, sim.bounds(), sim.table("SPECRESP MATRIX", keys, **columns)
    )
    path.write_bytes(path.read_bytes().replace(b"EBOUNDS", b"ebounds").replace(b"E_MIN", b"e_min"))
    np.testing.assert_array_equal(read_response(path).area, sim.AREA)


def test_an_area_is_told_from_a_redistribution_by_its_sums(tmp_path):
    np.testing.assert_array_equal(read_response(one_matrix(tmp_path, "MATRIX")).area, sim.AREA)
    shares = sim.AREA / sim.AREA.sum(axis=1, keepdims=True)
    with pytest.raises(bl.InputError, match="ARF"):
        read_response(one_matrix(tmp_path, "MATRIX", MATRIX=shares))
    in_metres = one_matrix(tmp_path, "MATRIX", MATRIX=(sim.AREA / 1e4, "m**2"))
    np.testing.assert_allclose(read_response(in_metres).area, sim.AREA)


def test_only_a_rounding_sized_negative_element_is_forgiven(tmp_path):
    area = sim.AREA.copy()
    area[0, -1] = -1e-7
    np.testing.assert_array_equal(read_response(one_matrix(tmp_path, MATRIX=area)).area, sim.AREA)
    area[0, -1] = -1
    with pytest.raises(bl.InputError, match="negative"):
        read_response(one_matrix(tmp_path, MATRIX=area))


@pytest.mark.parametrize("keys", [{}, {"TRIGTIME": 50.0, "TSTART": 40.0, "TSTOP": 90.0}])
def test_matrices_that_are_no_series_are_chosen_by_number(tmp_path, keys):
    units = [
        sim.table("SPECRESP MATRIX", keys, **sim.matrix_columns(MATRIX=factor * sim.AREA))
        for factor in (1, 2)
    ]
    path = sim.write(tmp_path / "a.rsp", {}, sim.bounds(), *units)
    with pytest.raises(bl.InputError, match="not a series in time"):
        read_response(path)
    np.testing.assert_array_equal(read_response(f"{path}{{2}}").area, 2 * sim.AREA)


@pytest.mark.parametrize(("kind", "factor"), [(0, 1), (2, 1.25), (3, 1.5)])
def test_batse_mat_type_says_which_columns_hold_the_matrix(tmp_path, kind, factor):
    response = read_response(sim.drm(tmp_path, kind))
    np.testing.assert_array_equal(response.area, factor * sim.AREA)
    assert (response.instrument, response.detector) == ("BATSE-SD", "SD2")


def test_a_matrix_of_scattered_photons_alone_is_refused(tmp_path):
    with pytest.raises(bl.InputError, match="MAT_TYPE"):
        read_response(sim.drm(tmp_path, 1))


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"N_GRP": 2**30}, "more groups"),
        ({"N_CHAN": 2**30}, "beyond the channels"),
        ({"F_CHAN": -5}, "beyond the channels"),
    ],
)
def test_sizes_that_the_data_do_not_bear_out_are_refused(tmp_path, columns, cause):
    path = one_matrix(tmp_path, **{k: np.full(len(sim.AREA), v) for k, v in columns.items()})
    with pytest.raises(bl.InputError, match=cause):
        read_response(path)


def test_3ml_rows_each_get_their_own_matrix(mission_data):
    folder = mission_data / "written/threeml"
    with pytest.warns(bl.BayeslineWarning, match="without times"):
        read_response(folder / "n3.rsp")
    ((response, _),) = load_detectors(folder / "n3.rsp", None, 10, 98.0, (80, 100))
    with fits.open(folder / "n3.rsp") as units:
        np.testing.assert_array_equal(response.area, units[-1].data["MATRIX"])
        assert not np.array_equal(response.area, units[2].data["MATRIX"])


def test_gdt_single_matrix_is_whole(mission_data):
    response = read_response(mission_data / "written/gdt_nearest.rsp")
    series = mission_data / "gbm/bn190530430/glg_cspec_n1_bn190530430_v02.rsp2"
    np.testing.assert_allclose(response.area, read_response(series).area, rtol=1e-6)
    assert response.angle == 14.4
