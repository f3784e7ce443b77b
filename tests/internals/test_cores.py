"""The default number of threads follows the container and the usual variables."""

import pytest

from fastscatter._parallel import cores


@pytest.mark.parametrize(
    ("membership", "files", "quotas"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, [2]),
        ("0::/pod/job", {"pod/job/cpu.max": "max 100000", "pod/cpu.max": "50000 100000"}, [1]),
        (
            "4:cpu,cpuacct:/docker/a",
            {"cpu/cpu.cfs_quota_us": "30", "cpu/cpu.cfs_period_us": "10"},
            [3],
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
        ("nonsense", {}, []),
    ],
)
def test_quotas_of_both_versions_of_control_groups(tmp_path, membership, files, quotas):
    for name, content in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    assert list(cores.cpu_quotas(tmp_path / "own", tmp_path)) == quotas


@pytest.mark.parametrize(
    ("numba", "openmp", "workers"),
    [("", "", 8), ("3", "1", 3), ("", "4,2", 4), ("0", "many", 8), ("64", "", 8)],
)
def test_variables_lower_the_default(monkeypatch, numba, openmp, workers):
    monkeypatch.setattr(cores, "available_cores", lambda: 8)
    monkeypatch.setenv("NUMBA_NUM_THREADS", numba)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    assert cores.default_workers.__wrapped__() == workers
