"""Small seeded runs of the two analyses that check the search on real GBM files."""

import runpy
from pathlib import Path
from types import SimpleNamespace

from scipy import stats

ANALYSES = Path(__file__).parents[2] / "analyses"


def script(name):
    return SimpleNamespace(**runpy.run_path(str(ANALYSES / name)))


def test_simulated_bursts_without_a_line_have_honest_p_values(mission_data):
    study = script("search_without_lines.py")
    sets = study.observatories(mission_data / "gbm-full" / "bn090424592")
    rows = study.search_all(sets, range(24), seed=1)
    assert rows.p_value.notna().all() and not rows.detected.any()
    assert stats.kstest(rows.p_value, "uniform", alternative="greater").pvalue > 0.01
    assert rows.p_value.median() < 0.8  # mildly conservative at most
    assert 0.9 < study.summary(rows).z_rms["all"] < 1.1


def test_lines_in_real_counts_are_recovered(mission_data):
    """Absorption at the K edge and emission at 1.5 MeV, with a pattern from another burst."""
    study, folder = script("search_injected_lines.py"), mission_data / "gbm-full"
    hosts = study.hosts_in([folder / "bn090424592", folder / "bn180427442"])
    rows = study.search_all(hosts, [2, 21], seed=0)
    assert list(rows.true_energy) == [38.8, 1500] and list(rows.emission) == [False, True]
    assert rows.recovered.all()
    assert ((rows.energy - rows.true_energy).abs() < 3 * rows.energy_error).all()
