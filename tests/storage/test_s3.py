"""Publishing to moto's S3 server, on loopback and with made-up credentials."""

import os
import uuid

import fsspec
import pytest

from cellsupp_dagster import CellsuppError, SpecError
from cellsupp_dagster.pipeline import steps
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.storage import lease
from cellsupp_dagster.storage.location import Location
from tests.support.releases import write_spec
from tests.support.stand_ins import assert_holds, release

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")


@pytest.fixture(scope="module")
def endpoint():
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture(autouse=True)
def bucket(endpoint, monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CREDENTIAL_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "empty"))
    (tmp_path / "empty").touch()
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "testing")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "testing")
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
    s3fs.S3FileSystem.clear_instance_cache()
    name = uuid.uuid4().hex
    fsspec.filesystem("s3").mkdir(name)
    yield name
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def refuse_deletes(monkeypatch):
    """Makes the server refuse to delete the keys that hold a text, as a bucket's policy would."""
    from moto.s3.exceptions import AccessDeniedByLock
    from moto.s3.models import S3Backend

    delete = S3Backend.delete_object

    def refuse(text):
        def guarded(self, bucket_name, key_name, *arguments, **options):
            if text in key_name:
                raise AccessDeniedByLock
            return delete(self, bucket_name, key_name, *arguments, **options)

        monkeypatch.setattr(S3Backend, "delete_object", guarded)

    return refuse


def test_a_release_replaces_the_last_one_whole(bucket):
    location = Location.of(f"s3://{bucket}/out")
    location.check_usable()
    for files in (release("a", "csv"), release("b")):
        location.publish("t", files)
        assert_holds(location, files)
    assert len(location.releases("t")) == 2


def test_an_old_file_that_cannot_be_deleted_stops_the_new_release(bucket, refuse_deletes):
    location, old = Location.of(f"s3://{bucket}"), release("old", "csv")
    location.publish("t", old)
    refuse_deletes("public/t.csv")
    with pytest.raises(PermissionError, match=f"cannot be deleted.*{bucket}/public/t.csv"):
        location.publish("t", release("new"))
    assert_holds(location, old)


def test_a_dead_lock_that_cannot_be_deleted_is_an_error_and_no_endless_wait(bucket, refuse_deletes, monkeypatch):
    monkeypatch.setattr(lease, "EXPIRY", 0.05)
    location = Location.of(f"s3://{bucket}")
    (location.confidential / ".lock").write("dead", b"")
    refuse_deletes(".lock/dead")
    with pytest.raises(PermissionError, match=r"\.lock/dead"):
        location.publish("t", release("a"))
    assert location.public.names() == []


def test_a_lock_that_cannot_be_given_up_does_not_undo_the_release(bucket, refuse_deletes, caplog):
    refuse_deletes(".lock/")
    Location.of(f"s3://{bucket}").publish("t", release("a"))
    assert "The lock stays behind" in caplog.text


@pytest.mark.parametrize("confidential", ["s3a://{}/open", "s3a://{}/open/secret", "s3a://{}", "simplecache::s3://{}"])
def test_another_spelling_of_the_public_folder_is_not_apart_from_it(bucket, confidential):
    with pytest.raises(SpecError, match="apart"):
        Location.of(public=f"s3://{bucket}/open/", confidential=confidential.format(bucket))


@pytest.mark.parametrize("part", ["public", "confidential"])
@pytest.mark.parametrize("fault", ["No such bucket", "Credentials for the store are missing"])
def test_an_unusable_store_is_named_before_the_search(bucket, tmp_path, monkeypatch, part, fault):
    if fault.startswith("Credentials"):
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
        s3fs.S3FileSystem.clear_instance_cache()
    monkeypatch.setattr(steps, "suppress", None)
    location = Location.of(tmp_path / "out", **{part: f"s3://{bucket}x/out"})
    with pytest.raises(CellsuppError, match=f"The {part} folder cannot be used. {fault}") as caught:
        steps.run(load_spec(write_spec(tmp_path)), location)
    assert caught.value.exit_code == 2


def test_a_confidential_folder_that_allows_no_delete_is_found_before_the_search(bucket, refuse_deletes):
    refuse_deletes("confidential/")
    with pytest.raises(CellsuppError, match="cannot be deleted"):
        Location.of(f"s3://{bucket}").check_usable()
