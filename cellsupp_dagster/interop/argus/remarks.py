"""What the import tells its user."""

from __future__ import annotations

from collections.abc import Iterator

from cellsupp_dagster.formats.argus.batch import Command


class Remarks:
    """A sentence for each command or setting that is dropped or changed. Those that bear on protection come first."""

    def __init__(self) -> None:
        self._warnings: list[str] = []
        self._notes: list[str] = []

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self._warnings, *self._notes]))

    def note(self, text: str) -> None:
        """The cells that tau-Argus protected still are."""
        self._notes.append(text)

    def dropped(self, command: Command, what: str, why: str) -> None:
        self.note(command.says(f"{what} is not carried over: {why}.".lstrip()))

    def warn(self, subject: str, consequence: str, advice: str = "") -> None:
        """This changes what is protected, so the consequence is put in capitals."""
        self._warnings.append(f"{subject} {consequence.upper()} {advice}".rstrip())

    def unknown(self, subject: str) -> None:
        self.warn(subject, "is unknown and left out. It may change what is protected.", "Check the spec against it.")
