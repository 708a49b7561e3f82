"""A simulated detector, as a response object and as an OGIP file."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import special

from bayesline.calibration.experiment import Experiment
from bayesline.instruments.responses import Response
from bayesline.spectral.shapes import Continuum, Line


def _bins(low, high, count):
    edges = np.geomspace(low, high, count + 1)
    return np.column_stack([edges[:-1], edges[1:]])


@pytest.fixture(scope="session")
def toy():
    """100 cm² with a Gaussian resolution of 8%."""
    photons, channels = _bins(5, 1500, 70), _bins(7, 1000, 48)
    z = np.log(channels[None] / photons.mean(axis=1)[:, None, None]) / 0.08
    area = 100 * np.diff(special.ndtr(z))[..., 0]
    return Response(photons, channels, np.where(area > 1e-4, area, 0), 20.0, "TOY")


@pytest.fixture(scope="session")
def experiment(toy):
    def build(line, continuum="band:-1,-2.3,250", free=True, either_sign=False):
        line = Line.parse(line)
        search = (line.energy / 2, line.energy * 2) if free else None
        ranges = (25, 35), (8, 900), search
        return Experiment(
            toy, np.full(48, 20.0), Continuum.parse(continuum), line, 10.0, *ranges, either_sign
        )

    return build


@pytest.fixture
def write_response(toy, tmp_path):
    """Write the toy detector with each row in two groups; one matrix for each of `angles`."""

    def write(name="toy.rsp", angles=(20.0,), origin=None, unit="keV", **keywords):
        scale = {"keV": 1, "MeV": 1e-3}[unit]

        def energies(names, bins):
            return [
                fits.Column(name, "D", unit, array=values * scale)
                for name, values in zip(names, bins.T, strict=True)
            ]

        spans = [np.flatnonzero(row) for row in toy.area]
        groups = [[g for g in np.array_split(span, 2) if len(g)] for span in spans]
        first = 1 if origin is None else origin
        columns = [
            *energies(("ENERG_LO", "ENERG_HI"), toy.photon_bins),
            fits.Column("N_GRP", "I", array=[len(row) for row in groups]),
            fits.Column("F_CHAN", "PI()", array=[[g[0] + first for g in row] for row in groups]),
            fits.Column("N_CHAN", "PI()", array=[[len(g) for g in row] for row in groups]),
            fits.Column("MATRIX", "PD()", array=[row[row > 0] for row in toy.area]),
        ]
        units = [fits.PrimaryHDU(header=fits.Header({"TRIGTIME": 1000.0, "INSTRUME": "TOY"}))]
        bounds = energies(("E_MIN", "E_MAX"), toy.channels)
        units.append(fits.BinTableHDU.from_columns(bounds, name="EBOUNDS"))
        for index, angle in enumerate(angles):
            matrix = fits.BinTableHDU.from_columns(columns, name="SPECRESP MATRIX")
            matrix.header.update(TSTART=990 + 50 * index, TSTOP=1040 + 50 * index, **keywords)
            for key, value in (("DET_ANG", angle), ("TLMIN4", origin)):
                if value is not None:
                    matrix.header[key] = value
            units.append(matrix)
        fits.HDUList(units).writeto(tmp_path / name, overwrite=True)
        return tmp_path / name

    return write
