"""Fetching simulated files from a loopback server."""

import io
import json
import socket

import pytest
from archive.loopback_archive import BATSE, DATA, GBM, NAME, RESPONSE
from astropy.io import fits
from instruments import simulated_files as sim

import bayesline as bl
from bayesline.archive import download
from bayesline.archive.heasarc import Trigger

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")


@pytest.fixture
def target(tmp_path):
    return tmp_path / "cache" / "gbm" / sim.BURST / NAME


def test_from_triggers_to_a_survey(archive):
    fetched = bl.fetch([105, "GRB100102250"], base_url=archive.url)
    wanted = [BATSE + "sherb_bfits_2_105.fits.gz", GBM + RESPONSE, DATA]
    assert [path.read_bytes() for path in fetched] == [archive.files[each] for each in wanted]
    assert [burst.name for burst in bl.ingest(fetched)] == ["00105", sim.BURST]

    archive.requests.clear()
    again = bl.fetch([105, sim.BURST], base_url=archive.url)
    assert (list(again), again.downloaded) == (list(fetched), set())
    assert [path for path, _ in archive.requests] == [BATSE, GBM]


@pytest.mark.parametrize(
    ("number", "folder"), [(1, "00001_00200"), (200, "00001_00200"), (201, "00201_00400")]
)
def test_batse_folders(number, folder):
    assert Trigger.parse(number).remote.endswith(f"/{folder}/{number:05d}_burst/")


def test_kinds_and_detectors(archive):
    def names(**choice):
        return [path.name for path in bl.fetch([sim.BURST, 105], base_url=archive.url, **choice)]

    events = f"glg_tte_n3_{sim.BURST}_v00.fit"
    assert names(kinds="tte,her") == [RESPONSE, events, "her_bfits_2_105.fits.gz"]
    assert names(detectors="SD 2") == ["sherb_bfits_2_105.fits.gz"]


@pytest.mark.parametrize(
    ("faults", "ranges"),
    [
        ([503, 429], [None, None, None]),
        (["silent"], [None, None]),
        (["stalls"], [None, "bytes=10000-"]),
        (["cut", "cut"], [None, "bytes=10000-", "bytes=20000-"]),
        (["cut", "ignores the range"], [None, "bytes=10000-"]),
        (["cut without a length"], [None, None]),
        (["error page"], [None, None]),
    ],
)
def test_a_passing_fault_is_overcome(archive, target, faults, ranges):
    archive.faults[DATA] = list(faults)
    assert not bl.fetch(sim.BURST, base_url=archive.url, timeout=1).failed
    assert target.read_bytes() == archive.files[DATA]
    assert archive.ranges(DATA) == ranges
    assert sorted(path.name for path in target.parent.iterdir()) == [RESPONSE, NAME]


@pytest.mark.parametrize(
    ("fault", "cause", "pauses"),
    [
        (503, "HTTP 503", [0.5, 1]),
        (404, "not in the archive", []),
        ("cut", "3 tries", [0.5, 1]),
        ("cut without a length", "truncated", [0.5, 1]),
        ("error page", "not a FITS file", [0.5, 1]),
    ],
)
def test_retries_are_bounded_and_a_part_never_passes(archive, target, fault, cause, pauses):
    archive.faults[DATA] = [fault] * 9
    fetched = bl.fetch([sim.BURST, 105], base_url=archive.url, retries=2)
    (failure,) = fetched.failed
    assert failure["file"] == NAME and cause in failure["reason"]
    assert (archive.pauses, len(archive.ranges(DATA))) == (pauses, len(pauses) + 1)
    assert not target.exists()
    assert [burst.name for burst in bl.ingest(target.parents[2])] == ["00105"]


@pytest.mark.parametrize("changed", [False, True])
def test_a_later_run_resumes_unless_the_file_has_changed(archive, target, tmp_path, changed):
    archive.faults[DATA] = ["cut"]
    assert bl.fetch(sim.BURST, base_url=archive.url, retries=0).failed
    if changed:
        archive.files[DATA] = sim.cspec(tmp_path, sim.spectra(77), version=1).read_bytes()
    assert not bl.fetch(sim.BURST, base_url=archive.url, retries=0).failed
    assert archive.ranges(DATA) == [None, "bytes=10000-"]
    assert target.read_bytes() == archive.files[DATA]


def test_a_damaged_file_or_an_overlong_part_in_the_cache_is_replaced(archive, target):
    target.parent.mkdir(parents=True)
    target.write_bytes(archive.files[DATA][:20_000])
    target.with_name(f".{NAME}.part").write_bytes(b"x" * 100_000)
    assert target in bl.fetch(sim.BURST, base_url=archive.url).downloaded
    assert target.read_bytes() == archive.files[DATA]


def test_a_name_in_a_listing_never_leads_elsewhere(archive, target, tmp_path):
    newer = NAME.replace("v01", "v09")
    starts = ["../", "../../../", "%2e%2e%2f", "..\\", "a/", f"{tmp_path}/", archive.url, "%00"]
    archive.links = [start + newer for start in starts]
    archive.links += [f"{newer}/../../x", f"{newer}%0a", newer.replace(sim.BURST, "bn100103250")]
    assert not bl.fetch(sim.BURST, base_url=archive.url).failed
    assert [path for path, _ in archive.requests] == [GBM, GBM + RESPONSE, DATA]
    written = {path for path in tmp_path.rglob("*") if path.is_file()}
    assert written == {target, target.with_name(RESPONSE)}


def test_a_file_over_the_limit_is_refused(archive, target, monkeypatch):
    monkeypatch.setattr(download, "MAX_UNPACKED_BYTES", 30_000)
    (failure,) = bl.fetch(sim.BURST, base_url=archive.url).failed
    assert "larger than the limit" in failure["reason"]
    assert not target.exists()


def test_a_silent_server_is_given_up_on(archive):
    archive.faults = {Trigger.parse(number).remote: ["silent"] for number in range(1, 7)}
    failed = bl.fetch(range(1, 7), base_url=archive.url, timeout=0.1, retries=0).failed
    assert ["timed out" in each["reason"] for each in failed] == [True] * 3 + [False] * 3
    assert len(failed) == 6 and len(archive.requests) <= 3


def test_without_a_server_the_cache_still_serves(archive):
    first = bl.fetch(sim.BURST, base_url=archive.url)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        url = f"http://127.0.0.1:{ours.getsockname()[1]}"
        again = bl.fetch(sim.BURST, base_url=url, retries=1, timeout=1)
    assert list(again) == list(first)
    assert "cannot reach" in again.failed[0]["reason"]


def test_the_command_goes_on_past_a_missing_trigger(archive, cli, tmp_path):
    (listed := tmp_path / "triggers.txt").write_text(f"# mine\n106\n{sim.BURST}\n")
    run = cli("fetch", 105, "--list", listed, "--base-url", archive.url, "--json")
    answer = json.loads(run.out)
    assert run.status == 2 and "not in the archive" in " ".join(run.err.split())
    assert [each["trigger"] for each in answer["files"]] == ["00105", sim.BURST, sim.BURST]
    assert [each["trigger"] for each in answer["failed"]] == ["00106"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["../105"], "is not a trigger"),
        ([], "no trigger"),
        ([105, "--kinds", "cspek"], "Did you mean 'cspec'"),
        ([105, "--detectors", "n12"], "is not a detector"),
        ([105, "--timeout", 0], "timeout must be above 0"),
    ],
)
def test_bad_input_makes_no_request(archive, cli, arguments, cause):
    run = cli("fetch", *arguments, "--base-url", archive.url)
    assert run.status == 2 and cause in " ".join(run.err.split())
    assert not archive.requests


def test_a_search_gets_its_bgo_files_and_batse_responses(archive):
    bgo = [name.replace("_n3_", "_b0_") for name in (RESPONSE, NAME)]
    matrices = [f"{kind}_drm_{unit}_105.fits.gz" for kind in ("sherb", "her") for unit in (2, 5)]
    for path in [GBM + name for name in bgo] + [BATSE + name for name in matrices]:
        archive.files[path] = archive.files[GBM + RESPONSE]

    def names(*triggers, **choice):
        return [path.name for path in bl.fetch(triggers, base_url=archive.url, **choice)]

    assert names(sim.BURST) == [*bgo, RESPONSE, NAME]
    assert names(sim.BURST, detectors="BGO_00") == bgo
    assert names(105) == ["sherb_bfits_2_105.fits.gz", "sherb_drm_2_105.fits.gz"]
    assert names(105, kinds="her") == ["her_bfits_2_105.fits.gz", "her_drm_2_105.fits.gz"]


def test_triggers_that_are_not_classed_as_bursts(archive):
    archive.files = {
        path.replace("/bursts/", "/triggers/").replace("_burst/", "_flare/"): content
        for path, content in archive.files.items()
    }
    archive.links = ["../00106_tgf/", "00106_tgf/../../"]
    fetched = bl.fetch([105, sim.BURST, 106, "bn100103250"], base_url=archive.url)
    assert [path.name for path in fetched] == ["sherb_bfits_2_105.fits.gz", RESPONSE, NAME]
    assert ["not in the archive" in each["reason"] for each in fetched.failed] == [True, True]
    assert not any("tgf" in path for path, _ in archive.requests)


def test_ingest_is_quiet_about_what_a_fetch_brings_for_the_search(archive, tmp_path, cli):
    made = [sim.bfits(tmp_path, kind="SHER"), sim.drm(tmp_path)]
    archive.files |= {BATSE + path.name: path.read_bytes() for path in made}
    for path in (sim.cspec(tmp_path), sim.response(tmp_path)):
        with fits.open(path) as units:
            units[0].header["DETNAM"] = "BGO_00"
            for name in ("E_MIN", "E_MAX"):
                units["EBOUNDS"].data[name] *= 25
            units.writeto(content := io.BytesIO())
        archive.files[GBM + path.name.replace("_n3_", "_b0_")] = content.getvalue()
    series = sim.response(tmp_path, [(-150, 0, 30.0), (0, 250, 31.0)])
    archive.files[GBM + series.name] = series.read_bytes()
    fetched = bl.fetch([105, sim.BURST])
    assert len(list(fetched)) == 8
    options = ("--e-low", 10, "--out", tmp_path / "survey.csv")
    run = cli("ingest", fetched.cache, *options)
    assert "Warning" not in run.err
    assert "Left out" not in run.out
    assert "Not needed: 4 files" in run.out
    assert len(cli("ingest", fetched.cache, *options, "--json").json["left_out"]) == 4

    # A burst that is lost is no routine matter.
    (fetched.cache / "gbm" / sim.BURST / NAME).unlink()
    assert "do not cover 25–35 keV" in cli("ingest", fetched.cache, *options).out
