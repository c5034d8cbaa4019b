import pytest

import pymc_gompertz as pg
from pymc_gompertz import _memory

GB = 10**9


@pytest.mark.parametrize(
    "files",
    [
        ("memory.max", "memory.current", "memory.stat"),
        ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "memory/memory.stat"),
    ],
)
def test_what_a_container_has_in_use_is_not_free(tmp_path, monkeypatch, files):
    (tmp_path / "memory").mkdir()
    monkeypatch.setattr(_memory, "CGROUPS", tmp_path)
    # A quarter of the scale of a real container, so that any machine has the room.
    for name, text in zip(files, (GB, 0.8 * GB, f"anon 7\ninactive_file {GB // 20}"), strict=True):
        (tmp_path / name).write_text(f"{text}\n".replace(".0", ""))
    assert (_memory.available_memory(), _memory.total_memory()) == (GB / 4, GB)
    with pytest.raises(pg.ModelError, match=r"0\.7 GB, and 0\.2 GB of memory is free"):
        pg.fit(pg.datasets.redstart(), draws=500_000)


def test_a_container_without_a_limit_sets_none(tmp_path, monkeypatch):
    monkeypatch.setattr(_memory, "CGROUPS", tmp_path)
    (tmp_path / "memory.max").write_text("max\n")
    assert _memory.total_memory() > GB
