"""Warnings reach whoever signs the release, and passwords reach nobody."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest

from cellsupp_dagster import InputError
from cellsupp_dagster.pipeline import steps, store
from cellsupp_dagster.pipeline.recording import recording
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.urls import without_passwords
from tests.support.faults import contents
from tests.support.releases import firms, write_spec

log = logging.getLogger("cellsupp_dagster.anywhere")


def test_a_warning_goes_through_the_stored_steps_to_the_record_and_the_report(tmp_path, location):
    spec = load_spec(write_spec(tmp_path))
    firms().replace("A", "Café").to_csv(spec.input.path, index=False, encoding="cp1252")
    store.save(steps.raw_table(spec), tmp_path / "raw")
    (warning,) = store.load(tmp_path / "raw").warnings
    assert "cp1252" in warning
    release = steps.run(spec, location)
    assert release.warnings.count(warning) == release.data.record["warnings"].count(warning) == 1
    assert warning in location.confidential.read("sales.report.html").decode()


def test_a_step_keeps_each_warning_once_and_those_of_its_workers_too():
    with recording("step") as step, ThreadPoolExecutor(2) as pool:
        log.info("no warning")
        log.warning("%d of them", 2)
        list(pool.map(log.warning, ["2 of them", "from a worker", "from a worker"]))
    log.warning("too late")
    assert step.warnings == ("2 of them", "from a worker")


def test_steps_in_two_threads_keep_their_own_warnings():
    both_running = threading.Barrier(2, timeout=60)

    def run(name):
        with recording(name) as step:
            both_running.wait()
            log.warning(name)
            both_running.wait()
        return step.warnings

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, "ab")) == [("a",), ("b",)]


def test_an_application_that_silences_the_log_stays_silent_and_loses_no_warning(caplog):
    caplog.set_level(logging.ERROR, "cellsupp_dagster")
    caplog.handler.setLevel(logging.NOTSET)
    with recording("step") as step:
        log.warning("kept")
    assert step.warnings == ("kept",)
    assert not caplog.records
    assert not log.isEnabledFor(logging.WARNING)


def test_an_application_with_no_handler_still_sees_warnings(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    with recording("step"):
        log.warning("seen")
    assert capsys.readouterr().err == "seen\n"


@pytest.mark.parametrize("login", ["me:secret", "me:sec/ret", "me:sec@ret", "me:sec ret", "me:12/secret", "secret"])
def test_a_password_of_any_shape_is_cut_out_of_a_text(login):
    text = f"Cannot read sftp://{login}@host:22/t.parquet?signature=secret. Ask a@b."
    assert without_passwords(text) == "Cannot read sftp://host:22/t.parquet. Ask a@b."


@pytest.mark.parametrize("url", ["https://host:443/t.csv?user=a@b&sig=secret", "sftp://me:sec?ret@host/t.csv"])
def test_a_url_in_which_the_secret_cannot_be_told_from_the_rest_is_cut_out_whole(url):
    assert without_passwords(f"At {url} now") == f"At {url.split(':')[0]}://*** now"


def test_the_password_of_the_input_is_in_no_file(tmp_path, location):
    url = f"memory://me:hunter2@host/{tmp_path.name}/firms.csv"
    with fsspec.open(url, "w") as file:
        firms().to_csv(file, index=False)
    steps.run(load_spec(write_spec(tmp_path, input={"path": url})), location)
    assert "hunter2" not in str(contents(tmp_path / "out"))


def test_the_password_of_an_earlier_release_is_in_no_error_log_or_file(tmp_path, location, caplog):
    caplog.set_level(logging.DEBUG, "cellsupp_dagster")
    url = f"memory://me:hunter2@host/{tmp_path.name}/old.parquet"
    spec = load_spec(write_spec(tmp_path, previous=url))
    with pytest.raises(InputError, match=r"old\.parquet") as caught:
        steps.run(spec, location)
    with fsspec.open(url, "wb") as file:
        steps.run(spec.model_copy(update={"previous": []}), None).data.public.to_parquet(file)
    record = steps.run(spec, location).data.record
    assert record["spec"]["previous"][0]["published"].endswith("old.parquet")
    assert "hunter2" not in f"{caught.value}{caplog.text}{contents(tmp_path / 'out')}"
