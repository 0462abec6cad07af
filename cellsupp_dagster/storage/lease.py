"""A lock for stores that have none. It needs only that a listing shows every finished write."""

from __future__ import annotations

import logging
import random
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cellsupp_dagster.storage.folders import WAITING, Folder

log = logging.getLogger(__name__)

EXPIRY = 60.0  # seconds after which a claim that has not been renewed is taken for a dead process's


@contextmanager
def lease(claims: Folder) -> Iterator[None]:
    """Write a claim, and go ahead if it is the only one. Otherwise withdraw it, wait, and try again.

    A claim that has to go and cannot be deleted is an error, since waiting for it would never end.
    """
    mine = uuid.uuid4().hex
    first_seen: dict[tuple[str, bytes], float] = {}  # on this machine's clock: the holder's may differ
    while True:
        claims.write(mine, b"")
        rivals = [name for name in claims.names() if name != mine and not name.startswith(".")]
        if not rivals:
            break
        claims.remove(mine)
        if not first_seen:
            log.info(WAITING, claims.label())
        for rival in rivals:
            with suppress(FileNotFoundError):
                now = time.monotonic()
                if now - first_seen.setdefault((rival, claims.read(rival)), now) > EXPIRY:
                    claims.remove(rival)
        time.sleep(random.uniform(0, EXPIRY / 60))

    done = threading.Event()

    def renew() -> None:
        while not done.wait(EXPIRY / 6):
            with suppress(OSError):
                claims.write(mine, uuid.uuid4().bytes)

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        try:
            claims.remove(mine)
        except OSError as error:  # what was done under the lock stands
            log.warning("The lock stays behind. %s: %s", error.strerror, error.filename)
