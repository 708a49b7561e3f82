"""How spectra find their backgrounds, responses and bursts."""

import numpy as np
import pandas as pd
import pytest
from instruments import simulated_files as mission
from prepared import ogip_files as sim
from prepared.ogip_files import CHANNELS, WHO, detector, load

from bayesline.errors import InputError
from bayesline.lines.inputs import MissionFiles, PreparedFiles, Selection, find_bursts
from bayesline.prepared import discovery

TIMES = [(0, 1), (1, 2), (2, 3)]
ROWS = np.full((3, CHANNELS), 100)
OTHER = WHO | {"DETNAM": "D2"}


def flat(level):
    return np.full(CHANNELS, level)


def areas(found):
    """Return each time bin's peak area, by which the responses of a test differ."""
    return found.areas.sum(axis=2).max(axis=1).round()[found.matrix].tolist()


def bursts(*paths, **choices):
    return find_bursts([str(path) for path in paths], Selection(**choices), 1, None)[0]


@pytest.mark.parametrize(
    "link",
    ["two.rsp", "/home/else/two.rsp", r"C:\data\two.rsp", "https://x.invalid/two.rsp", "d/two.rsp"],
)
def test_a_link_is_followed_to_the_file_beside(tmp_path, link):
    sim.response(tmp_path / "a.rsp", 100)
    sim.response(tmp_path / "two.rsp", 200)
    assert areas(detector(sim.pha(tmp_path / "a.pha", RESPFILE=link))) == [200]


def test_a_link_may_lead_to_another_local_folder_but_not_to_another_machine(tmp_path):
    far = sim.response(tmp_path / "caldb" / "r.rsp", 200)
    for link in ("../caldb/r.rsp", str(far)):
        assert areas(detector(sim.pha(tmp_path / "x" / "a.pha", RESPFILE=link))) == [200]
    for link in (f"file://{far}", f"/{far}"):
        assert "was not found" in load(sim.pha(tmp_path / "x" / "a.pha", RESPFILE=link))[1]["a.pha"]


def test_numbers_in_links_and_paths_choose_rows_and_matrices(tmp_path):
    sim.response(tmp_path / "renamed.rsp", [100, 200, 300])
    sim.pha(tmp_path / "b.pha", ROWS * [[1], [2], [3]], EXPOSURE=np.ones(3))
    links = {"RESPFILE": [f"old.rsp{{{n}}}" for n in (3, 1, 2)]}
    links["BACKFILE"] = [f"b.pha{{{n}}}" for n in (2, 3, 1)]
    path = sim.pha(tmp_path / "a.pha", ROWS, TIMES, **links)
    found = detector(tmp_path)
    assert areas(found) == [300, 100, 200] and found.background[:, 0].tolist() == [200, 300, 100]
    assert areas(detector(f"{path}{{2}}", f"{path}{{3}}")) == [100, 200]
    with pytest.raises(InputError, match=r"no spectrum \{4\}"):
        load(f"{path}{{4}}")


def test_without_links_files_pair_by_detector_name_and_time(tmp_path):
    sim.response(tmp_path / "p.rsp", 100)
    sim.response(tmp_path / "q.rsp", 200, OTHER)
    sim.pha(tmp_path / "first.pha", times=(0, 1))
    sim.pha(tmp_path / "second.pha", times=(1, 2))
    sim.pha(tmp_path / "u.bak", flat(20), times=(1, 2))
    sim.pha(tmp_path / "v.bak", flat(10), times=(0, 1))
    sim.pha(tmp_path / "other_src.pha", times=(0, 1), who=OTHER)
    sim.pha(tmp_path / "other_bkg.pha", flat(30), who=OTHER)
    sim.pha(tmp_path / "spare_bkg.pha", flat(40), who=OTHER)
    burst, reasons = load(tmp_path)
    assert [each.background[:, 0].tolist() for each in burst.detectors] == [[10, 20], [30, 0]]
    assert [areas(each)[0] for each in burst.detectors] == [100, 200]
    assert reasons == {"spare_bkg.pha": "is a background that no spectrum uses"}
    assert "first.pha with p.rsp and v.bak" in " ".join(burst.notes)


def test_a_doubt_is_not_settled_by_a_guess(tmp_path):
    sim.pha(tmp_path / "a.pha")
    sim.response(tmp_path / "p.rsp")
    spare = sim.response(tmp_path / "q.rsp")
    reason = load(tmp_path)[1]["a.pha"]
    assert "p.rsp" in reason and "q.rsp" in reason and "--pairs" in reason
    spare.unlink()
    sim.pha(tmp_path / "b.pha", flat(7), BACKFILE="gone.bak")
    assert "'gone.bak' (BACKFILE) was not found" in load(tmp_path)[1]["b.pha"]
    sim.pha(tmp_path / "a.bak")
    assert "by its name belongs to" in load(tmp_path)[1]["b.pha"]


def test_a_table_pairs_by_hand_and_gives_energies_times_and_names(tmp_path):
    for name, area in (("p", 100), ("q", 200)):
        sim.response(tmp_path / f"{name}.rsp", area)
        sim.pha(tmp_path / f"{name}.pha", flat(area))
    sim.pha(tmp_path / "sky.pha", flat(5))
    table = tmp_path / "pairs.csv"
    table.write_text(
        "spectrum,background,response,e_low [MeV],e_high,t_start,t_stop,detector\n"
        "p.pha,sky.pha,q.rsp,0.05,,2,3,left\nq.pha,none,p.rsp,,300,2,3,right\n"
    )
    burst, _ = load(tmp_path, pairs=table)
    left, right = burst.detectors
    assert (left.name, areas(left), left.background[0, 0]) == ("left", [200], 5)
    assert (right.name, areas(right), right.statistic) == ("right", [100], "cstat")
    assert 50 <= left.channels.min() < 57 and 265 < right.channels.max() <= 300
    assert (*burst.t_start, *burst.t_stop) == (2, 3)


@pytest.mark.parametrize(
    ("cause", "row"),
    [
        ("Did you mean 'response'", {"responce": "a.rsp"}),
        ("is no local file", {"response": "https://x.invalid/a.rsp"}),
        ("is no background", {"background": "a.rsp"}),
        ("is not above e_low", {"e_low": 50, "e_high": 20}),
        ("'t_stop': is empty", {"t_start": 1}),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, monkeypatch, cause, row):
    monkeypatch.chdir(tmp_path)
    sim.response(tmp_path / "a.rsp")
    with pytest.raises(InputError, match=cause):
        load(sim.pha(tmp_path / "a.pha"), pairs=pd.DataFrame([{"spectrum": "a.pha"} | row]))


def test_bursts_are_named_by_header_folder_or_file(tmp_path):
    for name, keys in {
        "mixed/one.pha": {"OBJECT": "GRB 070125"},
        "mixed/two.pha": {"OBJECT": "GRB070125", "who": OTHER},
        "GRB080319B/p/a.pha": {"OBJECT": "Burst (217, 36)"},
        "GRB080319B/q/a.pha": {"OBJECT": "T22370", "who": {"INSTRUME": "ELSE"}},
        "star/high.pha": {},
        "star/low.pha": {},
    }.items():
        sim.pha(tmp_path / name, RESPFILE=str(sim.response(tmp_path / "r.rsp")), **keys)
    found = {each.name: len(each.pairings) for each in bursts(tmp_path)}
    assert found == {"GRB 070125": 2, "GRB080319B": 2, "high": 1, "low": 1}


def test_a_series_with_quiet_time_is_mission_data_unless_it_has_a_background(tmp_path):
    sim.response(tmp_path / "a.rsp")
    times = np.column_stack([np.arange(30), np.arange(30) + 1])
    counts = np.where((times[:, :1] > 10) & (times[:, :1] < 16), 300, flat(100))
    sim.pha(tmp_path / "a.pha", counts, times, OBJECT="b", RESPFILE="a.rsp")
    assert isinstance(*bursts(tmp_path), MissionFiles)
    sim.pha(tmp_path / "a.bak")
    assert isinstance(*bursts(tmp_path), PreparedFiles)


def test_mission_files_are_not_opened_again_and_go_before_what_was_made_of_them(
    tmp_path, monkeypatch
):
    mission.cspec(tmp_path)
    response = mission.response(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(discovery, "describe", pytest.fail)
        assert isinstance(*bursts(tmp_path), MissionFiles)
    who = {"INSTRUME": "GBM", "DETNAM": "NAI_03", "TRIGTIME": mission.TRIGGER}
    sim.pha(tmp_path / "cut.pha", mission.spectra()[0], who=who, RESPFILE=response.name)
    (found,), (unused,), _ = find_bursts([str(tmp_path)], Selection(), 1, None)
    assert str(response) in found.paths and "mission files are used" in unused.reason


@pytest.mark.parametrize("name", ["nobkg.pha", "a_no_background.pha", "a_bkg_subtracted.pha"])
def test_a_name_that_denies_a_background_is_a_spectrum(tmp_path, name):
    sim.response(tmp_path / "r.rsp")
    sim.pha(tmp_path / name)
    assert detector(tmp_path).statistic == "cstat"
