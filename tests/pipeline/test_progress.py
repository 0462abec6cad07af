import logging
import threading

import numba

from cellsupp_dagster.pipeline import progress


def test_a_silent_wait_and_a_compilation_are_logged(caplog, monkeypatch):
    monkeypatch.setattr(progress, "INTERVAL", 0.01)
    caplog.set_level(logging.INFO, "cellsupp_dagster")
    heard = threading.Event()
    monkeypatch.setattr(progress.log, "filters", [lambda record: "Still" not in record.msg or not heard.set()])
    with progress.signs_of_life():
        assert heard.wait(60)
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert caplog.text.count("Compiling") == 1
