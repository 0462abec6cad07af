"""Where a release goes: a public and a confidential folder, and the releases that were made there."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from cellsupp_dagster.errors import CellsuppError, ProtectionError, SpecError
from cellsupp_dagster.storage.addresses import folder_at
from cellsupp_dagster.storage.folders import Folder
from cellsupp_dagster.storage.partitions import folder_name
from cellsupp_dagster.storage.release_files import CELLS, EXTRAS, PUBLISHED, Files, public_id
from cellsupp_dagster.storage.transaction import Transaction

Releases = dict[str, dict[str, str]]  # by a release's id, its entry for the spec's `previous`


@dataclass(frozen=True)
class Location:
    public: Folder
    confidential: Folder
    partition: bool = False  # of a Dagster asset, which decides what `outputs.republish: auto` means

    @classmethod
    def of(
        cls, out: str | Path | None = None, *, public: str | Path | None = None, confidential: str | Path | None = None
    ) -> Location:
        """OUT/public and OUT/confidential, unless either is given an address of its own."""

        def folder(address: str | Path | None, part: str) -> Folder:
            if not (address or out):
                raise SpecError(f"Say where the {part} files go: give an output folder, or a folder for each part.")
            return folder_at(address or f"{str(out).rstrip('/')}/{part}", private=part == "confidential")

        location = cls(folder(public, "public"), folder(confidential, "confidential"))
        parts = zip(location.public.identity, location.confidential.identity, strict=False)
        if all(one.casefold() == other.casefold() for one, other in parts):  # some file systems ignore case
            raise SpecError("The public and the confidential folder must be apart: neither may lie within the other.")
        return location

    def of_partition(self, key: str) -> Location:
        """The subfolders of a partition. The confidential one is created, which claims the name."""
        public = self.public.names()
        name = folder_name(key, [*public, *self.confidential.names()])
        (self.confidential / name).create()
        # Where case is ignored, another run may just have made that folder, for a key that differs only in case.
        name = folder_name(key, [*public, *self.confidential.names()])
        return Location(self.public / name, self.confidential / name, partition=True)

    def check_usable(self) -> None:
        """Fail now, and not after the search, where the files could not be written. Nothing public changes."""
        checks = {"confidential": self.confidential.check_writable, "public": self.public.check_reachable}
        for part, check in checks.items():
            try:
                check()
            except OSError as error:
                raise CellsuppError(f"The {part} folder cannot be used. {error.strerror}: {error.filename}") from None

    def releases(self, name: str) -> Releases:
        """Every release of this name that has been public here."""
        if not self.confidential.names() and not self.public.exists(f"{name}.parquet"):
            return {}
        transaction = Transaction(self.public, self.confidential, name)
        with self.confidential.lock():
            folders = {release: transaction.archive / release for release in _release_ids(transaction)}
        files = {"published": PUBLISHED, "cells": CELLS}
        return {
            release: {key: folder.url_of(file) for key, file in files.items() if folder.exists(file)}
            for release, folder in folders.items()
        }

    def public_files(self, name: str) -> dict[str, bytes]:
        """What the public folder now holds of this name, by suffix."""
        files = {suffix: f"{name}.{suffix}" for suffix in ("parquet", *EXTRAS)}
        with self.confidential.lock():
            return {suffix: self.public.read(file) for suffix, file in files.items() if self.public.exists(file)}

    def publish(self, name: str, files: Files, *, known: Collection[str] | None = None) -> dict[str, str]:
        """Replace the release of this name, and say where each file went.

        `known`, if given, are the releases that were reckoned with. They must cover every other one made here.
        """
        transaction = Transaction(self.public, self.confidential, name)
        with self.confidential.lock():
            others = {release for release in _release_ids(transaction) if not files.looks_like(release)}
            if known is not None and others - set(known):
                raise ProtectionError(
                    f"The pattern is stale: {name} has been published here since it was chosen, and the two could "
                    "be read together. Choose the pattern again."
                )
            transaction.publish(files)
        parts = (self.public, files.public), (self.confidential, files.confidential)
        return {f"{name}.{suffix}": folder.label(f"{name}.{suffix}") for folder, part in parts for suffix in part}


def _release_ids(transaction: Transaction) -> list[str]:
    transaction.recover()
    archive, current = transaction.archive, transaction.current_table()
    releases = [release for release in archive.names() if (archive / release).exists(PUBLISHED)]
    if current is not None and not any(release.startswith(public_id(current)) for release in releases):
        releases.append(public_id(current))  # put there by other means, so its true values are unknown
        (archive / releases[-1]).write(PUBLISHED, current)
    return sorted(releases)
