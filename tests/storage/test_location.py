"""Publishing under faults."""

import itertools
import os
import shutil
import signal
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from cellsupp_dagster.errors import InputError, ProtectionError, SpecError
from cellsupp_dagster.storage import lease, local
from cellsupp_dagster.storage.location import Location
from tests.support import faults
from tests.support.faults import contents
from tests.support.stand_ins import assert_holds, named, release

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture
def can_exchange(tmp_path):
    (tmp_path / "one").mkdir()
    (tmp_path / "other").mkdir()
    try:
        local._swap(tmp_path / "one", tmp_path / "other")
    except (OSError, AttributeError):
        pytest.skip("this file system cannot exchange two folders")


@pytest.fixture(params=["local", "memory", "filesystem"])
def location(request, tmp_path):
    """A folder, an object store, and a remote file system as SFTP is one."""
    addresses = {"local": tmp_path, "memory": f"memory://{uuid.uuid4().hex}", "filesystem": f"local://{tmp_path}"}
    return Location.of(addresses[request.param])


def killed_at_each_point(out, old, new, number=signal.SIGKILL):
    location = Location.of(out)
    for point in itertools.count(1):
        shutil.rmtree(out, ignore_errors=True)
        location.publish("t", old)
        status = faults.wait(faults.start(lambda at=point: (faults.kill_at(at, number), location.publish("t", new))))
        if status == 0:
            assert point > 15
            assert_holds(location, new)
            return
        assert status == -number
        yield location


def assert_recovers(location, old, new):
    current = new if location.public.read("t.parquet") == new.public["parquet"] else old
    records = [data for name, data in contents(location.confidential.path).items() if name.endswith("t.run.json")]
    assert current.confidential["run.json"] in records
    assert set(location.releases("t")) == {old.id, current.id}
    assert_holds(location, current)
    location.publish("t", new)
    assert_holds(location, new)
    return current is new


@pytest.mark.parametrize(("before", "after"), [((), ()), (("xlsx",), ("csv",))])
def test_a_kill_at_any_point_leaves_one_whole_release(tmp_path, can_exchange, before, after):
    old, new, outcomes = release("old", *before), release("new", *after), set()
    for location in killed_at_each_point(tmp_path / "out", old, new):
        assert contents(location.public.path) in (named(old.public), named(new.public))
        outcomes.add(assert_recovers(location, old, new))
    assert outcomes == {False, True}


def test_without_exchange_a_kill_never_mixes_two_releases(tmp_path, monkeypatch):
    monkeypatch.setattr(local.LocalFolder, "_adopts", lambda self, source: self.private)  # as on another disk
    old, new = release("old", "csv", "xlsx"), release("new", "csv")
    for location in killed_at_each_point(tmp_path / "out", old, new):
        seen = {name: data for name, data in contents(location.public.path).items() if not name.startswith(".")}
        assert "t.parquet" in seen
        assert seen.items() <= named(old.public).items() or seen.items() <= named(new.public).items()
        assert_recovers(location, old, new)


def test_a_polite_kill_leaves_the_run_record_in_step(tmp_path):
    old, new = release("old", "csv"), release("new", "csv")
    for location in killed_at_each_point(tmp_path / "out", old, new, signal.SIGTERM):
        current = old if contents(location.public.path) == named(old.public) else new
        assert contents(location.public.path) == named(current.public)
        assert location.confidential.read("t.run.json") == current.confidential["run.json"]


@pytest.mark.parametrize("same_disk", [True, False])
def test_a_full_disk_at_any_write_leaves_the_old_release(tmp_path, monkeypatch, same_disk):
    if not same_disk:
        monkeypatch.setattr(local.LocalFolder, "_adopts", lambda self, source: self.private)
    location, old, new = Location.of(tmp_path), release("old", "csv"), release("new", "csv", "xlsx")
    location.publish("t", old)
    for writes in itertools.count():
        monkeypatch.setattr(os, "fsync", faults.fill_disk_after(writes))
        try:
            location.publish("t", new)
        except OSError:
            assert contents(tmp_path / "public") == named(old.public)
            monkeypatch.setattr(os, "fsync", lambda descriptor: None)
            assert list(location.releases("t")) == [old.id]
            assert_holds(location, old)
        else:
            break
    assert writes > 8
    assert_holds(location, new)


def test_processes_publishing_at_once_leave_one_whole_release_of_each_name(tmp_path):
    location = Location.of(tmp_path)

    def publish(name, tag):
        for turn in range(5):
            location.publish(name, release(f"{tag}{turn}", "csv"))

    children = [faults.start(lambda n=name, t=tag: publish(n, t)) for name in "tu" for tag in "ab"]
    assert [faults.wait(child) for child in children] == [0] * 4
    expected = {}
    for name in "tu":
        last = release(location.confidential.read(f"{name}.run.json").split()[0].decode(), "csv")
        expected |= named(last.public, name)
        assert len(location.releases(name)) == 10
    assert contents(tmp_path / "public") == expected


def test_of_two_runs_that_protect_earlier_releases_only_one_publishes(location, monkeypatch):
    monkeypatch.setattr(lease, "EXPIRY", 5.0)
    barrier = threading.Barrier(2)

    def publish(files):
        barrier.wait()
        try:
            location.publish("t", files, known=[])
        except ProtectionError as error:
            return str(error)
        return files

    with ThreadPoolExecutor(2) as pool:
        results = sorted(pool.map(publish, [release("a", "csv"), release("b")]), key=lambda r: isinstance(r, str))
    assert "stale" in results[1]
    assert_holds(location, results[0])


def test_every_distinct_release_is_kept(location):
    assert location.releases("t") == {}
    for files in (release("a", "csv", "xlsx"), release("b", "csv"), release("b"), release("c")):
        location.publish("t", files, known=location.releases("t"))
        assert_holds(location, files)
    kept = location.releases("t")
    assert set(kept) == {release(tag).id for tag in "abc"}
    assert all(set(entry) == {"published", "cells"} for entry in kept.values())


def test_a_public_file_of_unknown_origin_counts_as_an_earlier_release(location):
    location.public.write("t.parquet", b"foreign")
    with pytest.raises(ProtectionError, match="stale"):
        location.publish("t", release("a"), known=[])
    assert [set(entry) for entry in location.releases("t").values()] == [{"published"}]


def test_the_claim_of_a_dead_process_expires(monkeypatch):
    monkeypatch.setattr(lease, "EXPIRY", 0.05)
    location = Location.of(f"memory://{uuid.uuid4().hex}")
    (location.confidential / ".lock").write("dead", b"")
    location.publish("t", release("a"))
    assert_holds(location, release("a"))


@pytest.mark.parametrize("with_subfolder", [False, True])
def test_other_files_in_public_are_left_alone(tmp_path, with_subfolder):
    theirs = tmp_path / "public" / ("notes/readme.txt" if with_subfolder else "readme.txt")
    theirs.parent.mkdir(parents=True)
    theirs.write_bytes(b"theirs")
    (tmp_path / "public").chmod(0o750)
    Location.of(tmp_path).publish("t", release("a", "csv"))
    assert theirs.read_bytes() == b"theirs"
    assert (tmp_path / "public").stat().st_mode & 0o777 == 0o750
    assert (tmp_path / "public" / "t.csv").stat().st_mode & 0o777 == 0o640


def test_confidential_files_are_for_the_owner_alone_whatever_was_there(tmp_path):
    (tmp_path / "confidential").mkdir(mode=0o777)
    before = os.umask(0)
    try:
        Location.of(tmp_path).publish("t", release("a", "csv"))
    finally:
        os.umask(before)
    for path in [tmp_path / "confidential", *(tmp_path / "confidential").rglob("*")]:
        assert path.stat().st_mode & 0o777 == (0o700 if path.is_dir() else 0o600), path


def test_public_and_confidential_go_to_different_stores(tmp_path):
    location = Location.of(public=f"memory://{uuid.uuid4().hex}", confidential=tmp_path / "vault")
    for files in (release("a", "csv"), release("b", "xlsx")):
        location.publish("t", files)
        assert_holds(location, files)


@pytest.mark.parametrize(
    ("addresses", "message"),
    [
        ({"public": "a"}, "where the confidential files go"),
        ({"public": "a", "confidential": "a"}, "apart"),
        ({"public": "a", "confidential": "b/../a/secret"}, "apart"),
        ({"public": "a", "confidential": "local://a/secret"}, "apart"),
        ({"public": "memory://b//a", "confidential": "memory://b/c/../a/secret"}, "apart"),
        ({"out": "nowhere://a"}, "nowhere://"),
    ],
)
def test_bad_locations_are_refused(addresses, message):
    with pytest.raises(SpecError, match=message):
        Location.of(**addresses)


def test_a_password_in_a_url_is_not_shown():
    assert Location.of("memory://me:secret@host/out").public.label("t.csv") == "memory://host/out/public/t.csv"


def test_a_journal_of_an_unknown_version_is_refused(location):
    (location.confidential / "t.pending").write("journal.json", b'{"format_version": 99}')
    with pytest.raises(InputError, match="format version 99"):
        location.publish("t", release("a"))
    assert location.public.names() == []
