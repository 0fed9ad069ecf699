import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

import vnalab
from vnalab.files import saving
from vnalab.files.editing import Edits
from vnalab.files.exports import exporting
from vnalab.files.spreadsheets import csv_text


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "vnalab-export.json")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def export(out, run, dies):
    with exporting(out, "map", ["table"], lambda folder: ()) as files:
        for die in range(dies):
            files.write(f"devices/{die}", run)
        files.write("table", f"{run} {dies}")
        files.write("bins", run)


def failing_rename(monkeypatch, fails):
    real = Path.replace

    def replace(source, target):
        if fails(source, Path(target)):
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(saving.time, "sleep", lambda seconds: None)


def test_a_rename_is_tried_again(tmp_path, monkeypatch):
    refusals = iter([True, True])
    failing_rename(monkeypatch, lambda *_: next(refusals, False))
    saving.write_atomically(tmp_path / "a", "new")
    assert contents(tmp_path) == {"a": "new"}


def test_files_are_saved_together_or_not_at_all(tmp_path, monkeypatch):
    saving.write_together([(tmp_path / name, "old") for name in "acd"])
    failing_rename(monkeypatch, lambda source, target: target.name == "c")
    with pytest.raises(vnalab.InputError, match=r"c cannot be written .*close any program"):
        saving.write_together(
            [(tmp_path / name, "new") for name in "abc"], set_aside={tmp_path / "d": tmp_path / "e"}
        )
    assert contents(tmp_path) == dict.fromkeys("acd", "old")


def test_what_a_kill_left_goes_with_the_next_save(tmp_path):
    script = "import os, sys, pathlib, vnalab.files.saving as s; os.fsync = os._exit; "
    subprocess.run(
        [sys.executable, "-c", f"{script}s.write_atomically(pathlib.Path(sys.argv[1]), 'x')", tmp_path / "a"]
    )
    assert [path.suffix for path in tmp_path.iterdir()] == [".part"]
    saving.write_atomically(tmp_path / "a", "new")
    assert contents(tmp_path) == {"a": "new"}


@pytest.mark.parametrize(
    ("encoding", "mark", "end"),
    [
        ("cp1251", "", "\r\n"),
        ("utf-8", "\ufeff", "\r\n"),
        ("utf-16-le", "\ufeff", "\r\n"),
        ("utf-8", "", "\n"),
    ],
)
def test_an_edit_keeps_the_link_the_encoding_and_the_line_ends(tmp_path, encoding, mark, end):
    def text(value, more=""):
        lines = f"# Стенд ќ\n[a]\nb = {value} # ђ высота\nc = True\n{more}"
        return (mark + lines.replace("\n", end)).encode(encoding)

    (tmp_path / "real").write_bytes(text(1))
    (tmp_path / "real").chmod(0o640)
    (tmp_path / "link").symlink_to("real")
    edits = Edits()
    edits.update(tmp_path / "link", ("a",), {"b": 2})
    edits.update(tmp_path / "link", ("a",), {"d": 3})
    edits.save()
    assert (tmp_path / "real").read_bytes() == text(2, "d = 3\n")
    assert ((tmp_path / "link").is_symlink(), (tmp_path / "real").stat().st_mode & 0o777) == (True, 0o640)


@pytest.mark.parametrize("with_own_file", [False, True])
def test_a_smaller_export_leaves_nothing_of_a_larger_one(tmp_path, with_own_file):
    export(tmp_path, "old", 3)
    own = {"devices/notes": "mine"} if with_own_file else {}
    for name, text in own.items():
        (tmp_path / name).write_text(text)
    export(tmp_path, "new", 1)
    assert contents(tmp_path) == {"devices/0": "new", "table": "new 1", "bins": "new"} | own


@pytest.mark.parametrize("held", ["table", "bins", "devices"])
def test_a_file_that_is_open_elsewhere_leaves_the_earlier_export_whole(tmp_path, monkeypatch, held):
    export(tmp_path, "old", 3)
    before = contents(tmp_path)
    failing_rename(monkeypatch, lambda source, target: source == tmp_path / held)
    with pytest.raises(vnalab.InputError, match=f"{held} cannot be written"):
        export(tmp_path, "new", 1)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("step", range(8))
def test_after_a_kill_a_table_has_its_own_files_and_the_next_export_works(tmp_path, step):
    export(tmp_path, "old", 3)
    if (child := os.fork()) == 0:
        real, steps = Path.replace, iter(range(step))
        Path.replace = lambda *paths: os._exit(0) if next(steps, None) is None else real(*paths)
        export(tmp_path, "new", 2)
        os._exit(0)
    os.waitpid(child, 0)
    visible = {name: text for name, text in contents(tmp_path).items() if not name.startswith(".")}
    assert len({text[:3] for text in visible.values()}) <= 1
    assert "table" not in visible or len(visible) == 2 + int(visible["table"][-1])
    export(tmp_path, "next", 1)
    assert contents(tmp_path) == {"devices/0": "next", "table": "next 1", "bins": "next"}


@pytest.mark.parametrize("exported_before", [False, True])
def test_a_file_that_somebody_else_wrote_or_changed_stays(tmp_path, exported_before):
    if exported_before:
        export(tmp_path, "old", 1)
    (tmp_path / "bins").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(vnalab.InputError, match=r"bins .* Move it"):
        export(tmp_path, "new", 2)
    assert contents(tmp_path) == before
    (tmp_path / "bins").rename(tmp_path / "mine")
    export(tmp_path, "new", 2)


def test_text_stays_text_however_a_spreadsheet_splits_it():
    text = csv_text({"a": ["ok;=3+3", "=1", 'x\t"@y', "a;b", -1.5]})
    assert text.splitlines() == ["a", '"ok;\'=3+3"', "'=1", '"x\t\'""@y"', '"a;b"', "-1.5"]
