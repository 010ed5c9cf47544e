"""No fault of the cache on disk stops a kernel, or changes what it computes."""

import errno
import importlib.util
import sys

import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from conformald.optim.compiled import compiled

@compiled
def scale(x):
    return {factor} * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import the kernel as a new process would. Gives its result for 1, and whether it was in the cache."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    path = tmp_path / "kernel.py"

    def run(factor="2.0"):
        if not path.exists() or factor not in path.read_text():
            path.write_text(SOURCE.format(factor=factor))
        spec = importlib.util.spec_from_file_location("kernel", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "kernel", module)
        spec.loader.exec_module(module)
        return module.scale(1.0), bool(module.scale.stats.cache_hits)

    return run


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", lambda _: b""), ("nbi", lambda whole: whole[:40]), ("nbc", lambda _: b""), ("nbc", flip_a_bit)],
)
def test_a_damaged_file_is_compiled_and_written_again(start, tmp_path, suffix, damage):
    start()
    (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [(2, False), (2, True)]


def test_a_full_volume_costs_only_time_and_never_revives_older_code(start, monkeypatch, caplog):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    start("2.0")
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", no_room)
        assert start("30.0") == (30, False)
    assert "No space left" in caplog.text
    assert start("30.0") == (30, False)
