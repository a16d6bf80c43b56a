"""The cores and memory that a process may use."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from mptv_cli.batch.run import workers
from mptv_cli.system import resources


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000", "a/b/memory.max": "1234"}),
        (
            "0::/a",
            {
                "a/cpu.max": "1 1",
                "a/memory.max": "2234",
                "a/memory.current": "1700",
                "a/memory.stat": "inactive_file 700",
            },
        ),
        (
            "2:cpuacct,cpu:/a\n1:memory:/",
            {"cpu/a/cpu.cfs_quota_us": "9", "cpu/a/cpu.cfs_period_us": "9", "memory/memory.limit_in_bytes": "1234"},
        ),
        (
            "2:cpu,cpuacct:/\n1:memory:/a",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "100",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
                "memory/a/memory.limit_in_bytes": "1234",
            },
        ),
    ],
)
def test_control_groups_limit_the_resources(monkeypatch, membership, limits):
    for name, text in {"membership": membership, **limits}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr(resources, "CGROUPS", Path())
    monkeypatch.setattr(resources, "MEMBERSHIP", Path("membership"))
    assert (resources.cores(), resources.memory()) == (1, 1234)


def test_windows_gets_no_more_workers_than_it_can_wait_on(monkeypatch):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    assert workers.worker_count([None] * 200, 128) == 61
