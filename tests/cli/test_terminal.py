import io
import logging
import sys

import pytest

from cellsupp_dagster.cli import main
from cellsupp_dagster.cli.terminal import log_to_stderr
from tests.support.releases import firms, write_spec

log = logging.getLogger("cellsupp_dagster.suppression")


def shown(monkeypatch, *, terminal, quiet=False):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys, "stderr", type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})())
    with log_to_stderr(quiet=quiet):
        log.debug("unseen", extra={"progress": ("Protecting", 0.25, None)})
        log.debug("unseen")
        log.info("unseen", extra={"progress": ("Improving", 0.5, 1234.5678)})
        log.warning("A warning")
        log.warning("A warning")
        log.debug("unseen", extra={"progress": ("Improving", 1.0, 1000)})
    return sys.stderr.getvalue()


def test_a_terminal_gets_a_bar_that_gives_way_to_each_line_and_is_gone_at_the_end(monkeypatch):
    assert [line.strip() for line in shown(monkeypatch, terminal=True).split("\r")] == [
        "",
        "Protecting [######------------------]  25%",
        "Improving [############------------]  50%, 1,235 hidden so far",
        "",
        "A warning",
        "Improving [########################] 100%, 1,000 hidden so far",
        *("", ""),
    ]


@pytest.mark.parametrize("case", [{"terminal": False}, {"terminal": True, "quiet": True}])
def test_a_log_and_a_quiet_run_get_none(monkeypatch, case):
    assert shown(monkeypatch, **case) == "A warning\n"


def redirected_in_cp1252(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(list(map(str, arguments))) == 0
    return sys.stdout.buffer.getvalue()


def test_a_letter_that_the_code_page_lacks_is_escaped_in_a_message_and_kept_in_a_drafted_spec(tmp_path, monkeypatch):
    message = redirected_in_cp1252(monkeypatch, "run", write_spec(tmp_path), "--out", tmp_path / "Łódź")
    assert r"\u0141ód\u017a" in message.decode("cp1252")
    write_spec(tmp_path, firms().rename(columns={"activity": "Łódź"}))
    assert "Łódź" in redirected_in_cp1252(monkeypatch, "init", tmp_path / "firms.csv").decode()
