import errno

import pytest

from repro.runtime import resources
from repro.storage.atomic import exclusive


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/slurm/job_7/step_0/task_0", {"slurm/job_7/memory.max": 4000, "slurm/job_7/step_0/memory.max": "max"}),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0",
            {"memory/slurm/job_7/memory.limit_in_bytes": 4000, "memory/memory.limit_in_bytes": 2**63 - 4096},
        ),
        ("4:memory:/docker/not_mounted", {"memory/memory.limit_in_bytes": 4000}),
        ("", {"memory.max": 4000, "another_job/memory.max": 10}),
    ],
)
def test_the_memory_limit_of_any_enclosing_group_counts(tmp_path, groups, limits):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in limits.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(resources._group_limits(tmp_path)) == 4000


@pytest.mark.filterwarnings("ignore:flock not supported")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_folder_is_locked_where_the_file_system_has_no_flock(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no flock here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    for _ in range(2):
        with exclusive(tmp_path):
            assert any(path.stat().st_size for path in tmp_path.glob(".*lock"))  # it names its holder
