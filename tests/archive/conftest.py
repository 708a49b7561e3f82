"""The loopback server of every test here, and the simulated files that it serves."""

import os
import threading
from types import SimpleNamespace

import pytest
from archive.loopback_archive import BATSE, GBM, Archive
from instruments import simulated_files as sim

from bayesline.archive import download


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    gbm = [sim.cspec(folder), sim.cspec(folder, version=1), sim.response(folder)]
    gbm.append(sim.tte(folder, *sim.events(sim.spectra() // 20)))
    batse = [sim.bfits(folder), sim.bfits(folder, kind="HER")]
    places = ((GBM, gbm), (BATSE, batse))
    return {place + path.name: path.read_bytes() for place, paths in places for path in paths}


@pytest.fixture(autouse=True)
def archive(files, tmp_path, monkeypatch):
    """The settings point at this server, so that no test can reach the real archive."""
    with Archive() as server:
        server.files, server.pauses = dict(files), []
        monkeypatch.setenv("BAYESLINE_ARCHIVE_URL", server.url)
        monkeypatch.setenv("BAYESLINE_CACHE", str(tmp_path / "cache"))
        for name in list(os.environ):
            if name.lower().endswith("_proxy") or name.startswith("SSL_CERT_"):
                monkeypatch.delenv(name)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setattr(download, "time", SimpleNamespace(sleep=server.pauses.append))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()
