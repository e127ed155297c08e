import csv
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.output import atomic_folder, atomic_path, write_csv
from pypsa_chance.files.tabular.small_tables import read_labelled_table


def contents(folder):
    """Every entry, hidden ones too."""
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_text()
        for path in folder.rglob("*")
    }


def test_path_is_replaced_on_success(saved, tmp_path):
    ordinary_mode = saved("", "other").stat().st_mode
    with atomic_path(tmp_path / "out.nc") as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".nc")
        temporary.write_text("new")
        assert not (tmp_path / "out.nc").exists()
    assert contents(tmp_path) == {"out.nc": "new", "other": ""}
    assert (tmp_path / "out.nc").stat().st_mode == ordinary_mode


def test_replaced_file_keeps_its_links_and_permissions(saved, tmp_path):
    real = saved("old")
    real.chmod(0o600)
    (tmp_path / "link.csv").symlink_to(real)
    with atomic_path(tmp_path / "link.csv") as temporary:
        temporary.write_text("new")
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_failure_leaves_everything_as_it_was(saved, tmp_path, failure):
    path = saved("old")
    with pytest.raises(failure), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise failure
    for folder in (tmp_path, tmp_path / "new" / "deep"):
        with pytest.raises(failure), atomic_folder(folder) as staging:
            (staging / "file.csv").write_text("half")
            raise failure
    assert contents(tmp_path) == {"file.csv": "old"}


def test_folder_is_created_and_then_merged(tmp_path):
    folder = tmp_path / "a" / "b"
    with atomic_folder(folder) as staging:
        (staging / "mine").write_text("kept")
        (staging / "table").write_text("old")
    assert folder.stat().st_mode == folder.parent.stat().st_mode
    with atomic_folder(folder) as staging:
        (staging / "table").write_text("new")
        (staging / "plots").mkdir()
        (staging / "plots" / "one").write_text("plot")
    assert contents(folder) == {"mine": "kept", "table": "new", "plots": False, "plots/one": "plot"}


def test_failed_move_puts_the_old_files_back(saved, tmp_path, monkeypatch):
    saved("old", "b")
    saved("old", "c")
    replace = Path.replace

    def locked(self, target):
        if self == tmp_path / "c":
            raise PermissionError(13, "in use")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(ChanceError, match="in use"), atomic_folder(tmp_path) as staging:
        for name in "abc":
            (staging / name).write_text("new")
    assert contents(tmp_path) == {"b": "old", "c": "old"}


def test_bad_places_fail_before_any_work(saved, tmp_path):
    file = saved("old")
    for manager, message in [
        (atomic_folder(file), "is a file"),
        (atomic_folder(file / "below"), "is a file"),
        (atomic_path(tmp_path), "is a folder"),
        (atomic_path(tmp_path / "absent" / "out.csv"), "no folder"),
    ]:
        with pytest.raises(ChanceError, match=message), manager:
            pytest.fail("the work began")


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame(
        [[-1.5, "=1+1", -2], [2.0, "\rü", "@x"]],
        index=pd.MultiIndex.from_tuples([("+a", -1), ("b", 2)], names=["=i", "j"]),
        columns=pd.MultiIndex.from_tuples([("-c", "x"), ("d", "\ty"), ("d", "z")]),
    )
    before = frame.copy()
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [
            ["\ufeff", "", "'-c", "d", "d"],
            ["", "", "x", "'\ty", "z"],
            ["'=i", "j", "", "", ""],
            ["'+a", "-1", "-1.5", "'=1+1", "-2"],
            ["b", "2", "2.0", "'\rü", "'@x"],
        ]
    pd.testing.assert_frame_equal(frame, before)


def test_written_table_reads_back(tmp_path):
    frame = pd.DataFrame({"=Süd": [-1.234, 1e-9]}, index=["-a", "b, c"])
    write_csv(frame, tmp_path / "out.csv")
    pd.testing.assert_frame_equal(read_labelled_table(tmp_path / "out.csv"), frame)


def test_light_modules_do_not_import_pandas():
    code = "import sys, pypsa_chance.files.output, pypsa_chance.files.toml; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "pandas" not in modules.stdout.split()
