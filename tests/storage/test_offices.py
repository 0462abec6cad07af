"""Windows, simulated, and folders that a team shares."""

import errno
import os
import stat
from pathlib import Path

import pytest

from cellsupp_dagster.storage import local, partitions
from cellsupp_dagster.storage.location import Location
from tests.support.faults import contents
from tests.support.stand_ins import assert_holds, named, release

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs file modes")


def hold_open(patch, held):
    """On Windows, a file that a program has open can be neither replaced nor deleted."""

    def refusing(function):
        def call(*paths, **options):
            if Path(paths[-1]) == held:
                raise PermissionError(errno.EACCES, "The file is being used by another process", str(held))
            return function(*paths, **options)

        return call

    patch.setattr(os, "replace", refusing(os.replace))
    patch.setattr(os, "unlink", refusing(os.unlink))


def test_a_confidential_file_that_is_held_open_does_not_fail_a_release_that_is_out(tmp_path, monkeypatch, caplog):
    location, new = Location.of(tmp_path), release("new", "csv")
    location.publish("t", release("old", "csv"))
    with monkeypatch.context() as patch:
        hold_open(patch, tmp_path / "confidential" / "t.cells.parquet")
        location.publish("t", new)
        assert "t is published, but" in caplog.text
        assert "t.cells.parquet" in caplog.text
        assert location.confidential.read("t.run.json") == new.confidential["run.json"]
        with pytest.raises(PermissionError):
            location.publish("t", release("third"))
        assert contents(tmp_path / "public") == named(new.public)
    assert new.id in location.releases("t")
    assert_holds(location, new)


def test_old_findings_that_are_held_open_do_not_either(tmp_path, monkeypatch, caplog):
    location = Location.of(tmp_path)
    location.confidential.write("t.additivity.csv", b"")
    hold_open(monkeypatch, tmp_path / "confidential" / "t.additivity.csv")
    location.publish("t", release("a"))
    assert "t.additivity.csv is out of date" in caplog.text


@pytest.mark.parametrize("held", ["t.csv", "t.parquet"])
def test_a_public_file_that_is_held_open_leaves_the_old_release(tmp_path, monkeypatch, held):
    monkeypatch.setattr(local, "_on_windows", lambda: True)
    location, old = Location.of(tmp_path), release("old", "csv", "xlsx")
    location.publish("t", old)
    hold_open(monkeypatch, tmp_path / "public" / held)
    with pytest.raises(PermissionError):
        location.publish("t", release("new", "csv", "xlsx"))
    assert_holds(location, old)


def test_on_windows_a_public_file_is_created_in_the_public_folder_and_so_gets_its_acl(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "_on_windows", lambda: True)
    moves, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda old, new: (moves.append((old.parent, new.parent)), replace(old, new)))
    Location.of(tmp_path).publish("t", release("a", "csv"))
    assert [old for old, new in moves if new == tmp_path / "public"] == [tmp_path / "public"] * 2


AWKWARD = ["AUX", "aux", "nul.txt", "COM1", "end.", "end", "", "..", "é" * 200, "é" * 201, "North", "north", "NORTH"]


def test_every_partition_gets_a_folder_that_windows_can_tell_apart_and_finds_it_again(tmp_path):
    root = Location.of(tmp_path)
    names = {key: root.of_partition(key).public.path.name for key in AWKWARD}
    assert len({name.lower().rstrip(".") for name in names.values()}) == len(AWKWARD)
    assert not {name.lower().partition(".")[0] for name in names.values()} & {"aux", "nul", "com1", ""}
    assert max(map(len, names.values())) <= partitions.LONGEST
    assert names["North"] == "North"
    assert {key: root.of_partition(key).confidential.path.name for key in reversed(AWKWARD)} == names


@pytest.mark.parametrize("key", ["AUX", "north", "x" * 100])
def test_the_folder_that_a_partition_already_has_is_kept(key):
    assert partitions.folder_name(key, ["AUX", "North", "north", "x" * 100]) == key


def test_paths_leave_room_within_the_limit_of_windows(tmp_path, monkeypatch):
    paths, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *both: (paths.extend(both), replace(*both)))
    Location.of(tmp_path).of_partition("k" * partitions.LONGEST).publish("n" * 30, release("a", "csv"))
    assert max(len(str(path.relative_to(tmp_path))) for path in paths) <= 190


@posix_only
@pytest.mark.parametrize(("folder_mode", "file_mode"), [(0o770, 0o660), (0o750, 0o640)])
def test_a_folder_that_is_marked_as_a_teams_stays_open_to_its_group_alone(tmp_path, folder_mode, file_mode):
    vault = tmp_path / "confidential"
    vault.mkdir()
    (vault / local.TEAM_MARKER).touch()
    vault.chmod(folder_mode | 0o005)
    Location.of(tmp_path).of_partition("2025").publish("t", release("a", "csv"))
    for path in [vault, *vault.glob("2025/**/*")]:
        assert stat.S_IMODE(path.stat().st_mode) == (stat.S_ISGID | folder_mode if path.is_dir() else file_mode), path


@posix_only
@pytest.mark.parametrize(("mode", "marked"), [(0o770, False), (0o777, True)])
def test_any_other_folder_is_closed_with_a_warning_that_names_the_choice(tmp_path, caplog, mode, marked):
    (vault := tmp_path / "confidential").mkdir()
    if marked:  # anyone could have put it there
        (vault / local.TEAM_MARKER).touch()
    vault.chmod(mode)
    Location.of(tmp_path).publish("t", release("a"))
    assert stat.S_IMODE(vault.stat().st_mode) == 0o700
    assert caplog.text.count(local.TEAM_MARKER) == 1
