import numpy as np
import pytest

from pipeline.runtime.cache import load_or_compute

# Pickles that name a module of the first release, and a class that its module does not have.
MOVED_MODULE = b"cpipeline.cache\nkept\n."
MOVED_CLASS = b"cpipeline.image\nAnatomy\n."


def test_only_the_same_input_is_served_from_the_cache(tmp_path):
    def ask(data, answer):
        return load_or_compute(tmp_path, "step", ("image.py",), (data, None), lambda: answer)

    assert [ask(np.zeros(3), 1), ask(np.zeros(3), 2), ask(np.ones(3), 3)] == [1, 1, 3]
    (path,) = tmp_path.iterdir()
    path.write_bytes(b"")
    assert ask(np.ones(3), 4) == 4


def test_a_source_pattern_that_matches_nothing_raises(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"moved/\*\.py"):
        load_or_compute(tmp_path, "step", ("image.py", "moved/*.py"), 0, lambda: 1)


@pytest.mark.parametrize("content", [MOVED_MODULE, MOVED_CLASS, b"\x80\x63"])
def test_an_entry_that_cannot_be_unpickled_is_rebuilt_with_a_warning(tmp_path, caplog, content):
    load_or_compute(tmp_path, "step", ("image.py",), 0, lambda: 1)
    (path,) = tmp_path.iterdir()
    path.write_bytes(content)
    assert [load_or_compute(tmp_path, "step", ("image.py",), 0, lambda n=n: n) for n in (2, 3)] == [2, 2]
    assert "cannot be read" in caplog.text


def test_an_entry_of_an_earlier_release_is_replaced_unread(tmp_path, caplog):
    old, unrelated = tmp_path / f"{'0' * 64}.anatomy", tmp_path / "notes.txt"
    old.write_bytes(MOVED_MODULE)
    unrelated.touch()
    assert load_or_compute(tmp_path, "anatomy", ("image.py",), 0, lambda: 1) == 1
    assert not old.exists() and unrelated.exists() and not caplog.text


def test_a_change_deep_inside_a_mapping_or_in_the_order_of_voxels_is_another_input(tmp_path):
    plain, marked = np.zeros((2, 50, 50))
    marked[20, 30] = 1
    inputs = [{"lgn": [plain]}, {"lgn": [marked]}, {"lgn": [marked.T]}, {"chiasm": [marked.T]}]
    assert [load_or_compute(tmp_path, "step", (), one, lambda n=n: n) for n, one in enumerate(inputs)] == [0, 1, 2, 3]
