"""Lines put into prepared spectra are found, whatever the statistic."""

import shutil

import numpy as np
import pytest
from astropy.io import fits
from prepared import ogip_files as sim

import bayesline as bl
from bayesline.lines.inputs import Selection, find_bursts

KONUS, GBM = "GRB200716C/KW20200716_T82658", "GRB211211A/i_3/FERMI_GRB211211A_3_n2"


def dense(path, channels):
    """Return the photon energies and the matrix of a response, unpacked with astropy."""
    with fits.open(path) as units:
        data = next(unit.data for unit in units if "MATRIX" in unit.name)
        matrix = np.zeros((len(data), channels))
        origin = min(np.min(row["F_CHAN"]) for row in data if row["N_GRP"])
        for row, stored in zip(matrix, data, strict=True):
            first, count = (int(np.ravel(stored[key])[0]) for key in ("F_CHAN", "N_CHAN"))
            if stored["N_GRP"] and count:
                row[first - origin :][:count] = stored["MATRIX"][:count]
        return np.sqrt(data["ENERG_LO"] * data["ENERG_HI"], dtype=float), matrix


@pytest.mark.parametrize(
    ("statistic", "spectrum", "response", "energy", "share"),
    [
        ("pgstat", f"{GBM}.pha", f"{GBM}.rsp", 80, 0.08),
        ("cstat", f"{GBM}.pha", f"{GBM}.rsp", 80, 0.08),
        ("wstat", f"{KONUS}_1_sp1_4.pha", f"{KONUS}_1.rmf", 150, 0.25),
        ("chi2", "GRB110731A/gbm_bat_joint_BAT.pha", "GRB110731A/gbm_bat_joint_BAT.rsp", 60, 0.1),
    ],
)
def test_a_line_added_to_a_real_spectrum(
    mission_data, tmp_path, statistic, spectrum, response, energy, share
):
    source = mission_data / "ogip" / spectrum
    folder = shutil.copytree(source.parent, tmp_path / "copy", copy_function=shutil.copyfile)
    with fits.open(path := folder / source.name, mode="update") as units:
        data, header = units["SPECTRUM"].data, units["SPECTRUM"].header
        centres, matrix = dense(mission_data / "ogip" / response, len(data))
        shape = np.exp(-((centres / energy - 1) ** 2) / (2 * 0.08**2)) @ matrix
        name, seconds = ("COUNTS", 1) if "COUNTS" in data.names else ("RATE", header["EXPOSURE"])
        added = shape / shape.sum() * share * data[name].sum() * seconds
        if statistic != "chi2":
            added = np.random.default_rng(1).poisson(added)
        data[name] = data[name] + added / seconds
        if statistic == "wstat":
            data["STAT_ERR"] = np.sqrt(data["STAT_ERR"] ** 2 + added / seconds**2)
    if statistic == "cstat":
        with fits.open(path.with_suffix(".bak"), mode="update") as units:
            units["SPECTRUM"].data["STAT_ERR"] = 0
    result = bl.search(path)
    (found,) = result.bursts
    assert result.groups["detectors"]["statistic"].item() == statistic
    assert found["detected"] and found["candidate"]["strength"] > 0
    assert found["candidate"]["energy"] == pytest.approx(energy, rel=0.06)


@pytest.fixture(scope="module")
def ccd(tmp_path_factory):
    """A CCD of 4,096 channels with edges in its area. Its files have no links."""
    folder, who = tmp_path_factory.mktemp("ccd"), {"TELESCOP": "XSAT", "INSTRUME": "CCD"}
    photons, edges = np.linspace(0.1, 12, 1191), np.linspace(0, 12.288, 4097)
    energy = (photons[1:] + photons[:-1]) / 2
    matrix = sim.redistribution(photons, edges, lambda e: np.sqrt(0.02**2 + 0.00045 * e))
    area = 400 * np.exp(-((0.4 / energy) ** 2)) / (1 + (energy / 5) ** 3) / (1 + (energy > 2.2) / 3)
    sim.response(folder / "camera.rmf", None, who, photons, edges, matrix)
    sim.arf(folder / "mirror.arf", area, who, photons)

    def search(equivalent_width, depth):
        line = np.exp(-((energy - 6.4) ** 2) / (2 * 0.03**2)) / (0.03 * np.sqrt(2 * np.pi))
        flux = energy**-1.8 * np.exp(-depth * energy**-2.5) * (1 + equivalent_width * line)
        mean, random = (flux * area) @ matrix, np.random.default_rng(2)
        sim.pha(folder / "src.pi", random.poisson(1e5 * mean / mean.sum() + 0.1), who=who)
        sim.pha(folder / "bkg.pi", random.poisson(1, len(mean)), who=who, BACKSCAL=10.0)
        return bl.search(folder, energy_range=(0.5, 10)).bursts[0]

    return search


def test_a_narrow_line_in_a_ccd_spectrum(ccd):
    found = ccd(equivalent_width=0.3, depth=0)
    assert found["detected"] and found["candidate"]["energy"] == pytest.approx(6.4, abs=0.03)
    assert found["candidate"]["equivalent_width"] == pytest.approx(0.3, rel=0.35)


def test_absorption_by_gas_is_no_line(ccd):
    assert ccd(equivalent_width=0, depth=2)["p_value"] > 0.01


def test_a_noisy_background_for_each_interval_makes_no_line(tmp_path):
    """The background has lines of its own, and is counted for no longer than the burst."""
    centres, random = (sim.PHOTONS[1:] + sim.PHOTONS[:-1]) / 2, np.random.default_rng(0)
    source = 600 * (centres**-1.2 * np.diff(sim.PHOTONS)) @ sim.redistribution()
    background = np.tile(50 + 15 * np.sin(np.arange(sim.CHANNELS)), (40, 1))
    times = np.c_[0:40, 1:41]
    sim.response(tmp_path / "a.rsp")
    sim.pha(tmp_path / "a.pha", random.poisson(source + background), times)
    sim.pha(tmp_path / "a.bak", random.poisson(background), times)
    (found,) = bl.search(tmp_path, pattern="none").bursts
    assert found["p_value"] > 0.01 and "poor_continuum" not in found["flags"]


def test_the_same_counts_give_the_same_z_as_mission_files_and_as_ogip_files(mission_data, tmp_path):
    """Each interval is written with the rate and the error of the background that was fitted."""
    paths = sorted((mission_data / "gbm" / "bn080916009").glob("glg_cspec_n3_*"))
    paths = [path for path in paths if path.suffix == ".pha" or path.name.endswith("v07.rsp")]
    (files,), _, _ = find_bursts(list(map(str, paths)), Selection(), 1, None)
    (fitted,) = (burst := files.load().burst).detectors
    lowest = fits.getdata(paths[-1], "EBOUNDS")["E_MIN"]
    columns = np.flatnonzero(np.isin(lowest, fitted.channels[:, 0]))
    live = fitted.exposure[:, 0]

    def all_channels(values, rest=0.0):
        whole = np.full((len(values), len(lowest)), rest)
        whole[:, columns] = values
        return whole

    who, times = {"INSTRUME": "GBM", "DETNAM": "NAI_03"}, np.c_[burst.t_start, burst.t_stop]
    keys = {"times": times, "who": who, "EXPOSURE": live}
    counts, quality = all_channels(fitted.counts), all_channels(0 * fitted.counts, 1)
    sim.pha(tmp_path / "n3.pha", counts, RESPFILE=str(paths[-1]), QUALITY=quality, **keys)
    rates = fitted.background, np.linalg.norm(fitted.background_errors, axis=2)
    rate, error = (all_channels(each / live[:, None]) for each in rates)
    sim.pha(tmp_path / "n3.bak", RATE=rate, STAT_ERR=error, **keys)

    native, prepared = bl.search(paths), bl.search(tmp_path)
    assert prepared.dataset["z_max"].item() == pytest.approx(
        native.dataset["z_max"].item(), abs=0.1
    )
    one, other = (each.bursts[0]["candidate"] for each in (native, prepared))
    assert other["significance"] == pytest.approx(one["significance"], abs=0.1)
    assert other["energy"] == pytest.approx(one["energy"], rel=0.01)
    maps = [np.abs(each.groups["curves"]["z"].values) for each in (native, prepared)]
    assert np.nanmean((maps[0] - maps[1]) ** 2) < 0.1**2  # each is stored to an eighth
