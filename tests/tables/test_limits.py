"""The limits on size, and the advice that comes with a refusal."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import bayesline as bl
from bayesline import files


@pytest.mark.parametrize("packing", ["none", "gzip", "zip"])
def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch, packing):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 10_000)
    path, content = tmp_path / "table", b"burst,m\na,0.5\n" + b"\n" * 20_000
    if packing == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/sheet.xml", content)
    else:
        path.write_bytes(gzip.compress(content) if packing == "gzip" else content)
    with pytest.raises(bl.InputError, match=r"more than the limit.*Rebin"):
        bl.load_survey(path)


def test_the_limit_on_bins():
    start = np.arange(200_001.0)
    frame = pd.DataFrame({"t_start": start, "t_stop": start + 1, "burst": "a", "detector": "d"})
    frame = frame.assign(counts=5, background_rate=5, band_width=10, angle=0, e_low=10)
    assert len(bl.load_survey(frame[1:])["a"].detectors[0]) == 200_000
    with pytest.raises(bl.InputError, match=r"200,001 bins and the limit is 200,000\. Rebin"):
        bl.load_survey(frame)
