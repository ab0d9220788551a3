import csv
import errno
import itertools
import shutil
from pathlib import Path

import pandas as pd
import pytest

from vagpu.core.errors import InputError
from vagpu.files import atomic_file, atomic_folder, read_written_csv, sha256_of, write_csv
from vagpu.files.swap import RECORD

FIRST = {"manifest.json": "1", "stale.csv": "1", "old/stale.csv": "1", "sub/a.csv": "1"}
SECOND = {"manifest.json": "2", "sub/a.csv": "2", "new.csv": "2"}


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def run(out, files, error=None):
    with atomic_folder(out, marker="manifest.json") as folder:
        put(folder, files)
        if error:
            raise error


def content(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != RECORD]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "place" / "results"


def test_a_second_run_drops_our_stale_files_and_keeps_the_users(out):
    run(out, FIRST)
    put(out, {"notes.txt": "mine", "sub/mine.csv": "mine", "new.csv": "mine too"})
    run(out, SECOND)
    kept = {"notes.txt": "mine", "sub/mine.csv": "mine", "new.kept-1.csv": "mine too"}
    assert content(out) == SECOND | kept
    assert not (out / "old").exists()
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.parametrize("name", [f"results/{RECORD}", ".results.vagpu-journal"])
def test_a_later_releases_folder_is_left_alone(out, name):
    run(out, FIRST)
    (out.parent / name).write_text('{"format_version": 2}')
    with pytest.raises(InputError, match=r"format version 2.*upgrade vagpu"):
        run(out, SECOND, AssertionError("no work should start"))
    assert content(out) == FIRST
    assert (out.parent / name).exists()


@pytest.mark.parametrize(
    ("error", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "Disk full"), InputError)],
)
def test_a_failure_leaves_nothing_new(out, error, raised):
    with pytest.raises(raised):
        run(out, FIRST, error)
    assert list(out.parent.iterdir()) == []
    run(out, FIRST)
    with pytest.raises(raised):
        run(out, SECOND, error)
    assert content(out) == FIRST
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.parametrize("step", range(10))
def test_a_swap_cut_off_at_any_step_is_undone(out, tmp_path, monkeypatch, step):
    run(out, FIRST)
    put(out, {"new.csv": "mine"})
    rename, calls, killed = Path.rename, itertools.count(), tmp_path / "killed"

    def interrupted(source, destination):
        if next(calls) == step:
            shutil.copytree(out.parent, killed)  # What a killed process would leave.
            raise KeyboardInterrupt
        return rename(source, destination)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(out, SECOND)
    assert (killed / "results/manifest.json").exists() == (step == 0)
    with pytest.raises(ZeroDivisionError):
        run(killed / "results", {}, ZeroDivisionError())
    for folder in (out, killed / "results"):
        assert content(folder) == FIRST | {"new.csv": "mine"}
        assert list(folder.parent.iterdir()) == [folder]


def test_places_that_are_not_ours_are_refused_before_any_work(out):
    put(out, {"thesis.doc": "mine"})
    places = {out: "holds other files", out / "thesis.doc": "is a file"}
    for place, cause in (places | {out / "thesis.doc/a/b": "cannot be written"}).items():
        with pytest.raises(InputError, match=cause):
            run(place, {}, AssertionError("the work began"))
    assert content(out.parent) == {"results/thesis.doc": "mine"}


def test_a_second_run_at_once_is_refused(out):
    with atomic_folder(out, marker="manifest.json") as folder:
        put(folder, FIRST)
        for _ in range(2):
            with pytest.raises(InputError, match="another run"):
                run(out, SECOND)
    assert content(out) == FIRST


def test_the_working_directory_a_link_and_a_mount_point_stay_what_they_are(out, monkeypatch):
    out.mkdir(parents=True)
    monkeypatch.chdir(out)
    run(Path(), FIRST)
    assert content(Path()) == FIRST
    link = out.parent / "link"
    link.symlink_to(out)
    monkeypatch.setattr("os.path.ismount", lambda path: path == out)
    run(link, SECOND)
    assert link.is_symlink()
    assert content(Path()) == SECOND


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    target = tmp_path / "a.txt"
    with atomic_file(target) as partial:
        partial.write_text("first")
    with pytest.raises(KeyboardInterrupt), atomic_file(target) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert content(tmp_path) == {"a.txt": "first"}
    with pytest.raises(InputError, match="is not a file"), atomic_file(tmp_path):
        pass


def test_csv_text_is_inert_and_numbers_are_exact(tmp_path):
    texts = ["=1+1", " @a", "-x", "a\r=1", "007"]
    numbers = [-0.1, 1 / 3, 1e-300, 2.0**53, 0.1 + 0.2]
    frame = pd.DataFrame({"+id": texts, "kind": pd.Categorical(texts), "value": numbers})
    write_csv(frame, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        ids, kinds, values = zip(*csv.reader(file), strict=True)
    assert ids == ("'+id", "'=1+1", "' @a", "'-x", "a\r=1", "007")
    assert kinds[1:] == ids[1:]
    assert list(map(float, values[1:])) == numbers
    assert frame["+id"].tolist() == texts


def test_written_text_reads_back_unchanged(tmp_path):
    texts = ["=x", "'=x", "''=x", "'x", "\tx", "' -1", "＝x", "007", "NA", "", "a\r\nb"]
    frame = pd.DataFrame({"=id": texts, "'=id": texts, "n": 0.1, "-none": float("nan")})
    write_csv(frame, tmp_path / "a.csv")
    pd.testing.assert_frame_equal(read_written_csv(tmp_path / "a.csv", ["=id", "'=id"]), frame)


def test_checkpoints_left_inside_a_mounted_folder_do_not_block_it(tmp_path):
    put(tmp_path, {"out/.out.vagpu-checkpoints/a": "1"})
    run(tmp_path / "out", FIRST)
    assert (tmp_path / "out/manifest.json").read_text() == "1"


def test_hashes(tmp_path):
    put(tmp_path, {"a/x": "abc", "b/x": "abc", "b/.DS_Store": "", "c/y": "abc"})
    # The "abc" example of FIPS 180.
    assert sha256_of(tmp_path / "a/x").startswith("ba7816bf8f01cfea414140de5dae2223")
    assert sha256_of(tmp_path / "a") == sha256_of(tmp_path / "b") != sha256_of(tmp_path / "c")
