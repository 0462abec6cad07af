"""Hierarchy files: code,parent, a column per level, or tau-Argus's .hrc."""

from __future__ import annotations

import itertools
from pathlib import Path

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.codes import read_codes
from cellsupp_dagster.formats.files import read_lines, sealed
from cellsupp_dagster.formats.sheet import Request, Sheet, fold, tidy
from cellsupp_dagster.formats.tabular import read_sheet

Links = list[tuple[str, str]]  # (code, parent)


@sealed
def read_hierarchy(path: Path, total: str, *, lead: str = "@", encoding: str | None = None, hrc: bool = False) -> Links:
    """Each (code, parent) once, in the file's order. Whether they form a tree is for the caller to check.

    `hrc` says that the file is in that format, whatever its name.
    """
    path = Path(path)
    if hrc or path.suffix.lower() == ".hrc":
        links = _from_hrc(path, total, lead, encoding)
    else:
        sheet = read_sheet(path, Request(optional=("code", "parent"), others=True, ragged=True, encoding=encoding))
        paired = "code" in sheet.columns and "parent" in sheet.columns
        links = _from_pairs(sheet, total) if paired else _from_levels(sheet, total)
    links = [(code, parent) for code, parent in dict.fromkeys(links) if code != parent]
    if not links:
        raise InputError(f"{path.name} has no codes.")
    return links


def _column(sheet: Sheet, name: str, total: str) -> list[str]:
    codes = read_codes(sheet, name, total)
    words = [*codes.categories, ""]
    return [words[at] for at in codes.codes.tolist()]


def _from_pairs(sheet: Sheet, total: str) -> Links:
    codes, parents = _column(sheet, "code", total), _column(sheet, "parent", total)
    if "" in codes:
        raise sheet.error(codes.index(""), "code is missing.")
    if total in parents:
        # Where others name the total as their parent, a blank is an omission and not a way to say "top level".
        for at, (code, parent) in enumerate(zip(codes, parents, strict=True)):
            if not parent and code != total:
                raise sheet.error(at, f"{code} has no parent. Write {total} if it is at the top.")
    with_parent = {code for code, parent in zip(codes, parents, strict=True) if code != parent}
    return [
        (code, parent if parent and (code != parent or code in with_parent) else total)
        for code, parent in zip(codes, parents, strict=True)
    ]


def _from_levels(sheet: Sheet, total: str) -> Links:
    if any(fold(name) in ("parent", "parent_code", "parent code") for name in sheet.columns):
        raise InputError(f"{sheet.name}: name the columns code and parent, or give a column per level, coarse to fine.")
    names = [name for name in sheet.columns if not name.startswith(" ")]
    if len(names) > limits.MAX_DEPTH + 1:
        raise InputError(f"{sheet.name} is past the limit of {limits.MAX_DEPTH} levels.")
    for name in sheet.columns:
        if name not in names and any(_column(sheet, name, total)):
            raise InputError(f"{sheet.name}: column{name} holds data, but has no name.")
    links = []
    for at, row in enumerate(zip(*(_column(sheet, name, total) for name in names), strict=True)):
        path = list(row)
        while path and path[-1] in ("", total):
            path.pop()
        if "" in path:
            raise sheet.error(at, f"{names[path.index('')]} is missing. Repeat a code where a branch skips a level.")
        links += [(code, parent) for parent, code in itertools.pairwise([total, *path])]
    return links


def _from_hrc(path: Path, total: str, lead: str, encoding: str | None) -> Links:
    links: Links = []
    ancestors = [total]
    for number, line in enumerate(read_lines(path, encoding), 1):
        if not line.strip():
            continue
        start = 0 if lead[0].isspace() else len(line) - len(line.lstrip())
        depth = 0
        while line.startswith(lead, start + depth * len(lead)) and depth <= limits.MAX_DEPTH:
            depth += 1
        code = tidy(line[start + depth * len(lead) :])
        if depth > limits.MAX_DEPTH:
            raise InputError(f"{path.name}, row {number}: past the limit of {limits.MAX_DEPTH} levels.")
        if not code:
            raise InputError(f"{path.name}, row {number}: the code is missing.")
        if depth >= len(ancestors):
            raise InputError(f"{path.name}, row {number}: {code} is more than one level below the line above.")
        if not links and code.lower() == total.lower():
            code = total
        links.append((code, ancestors[depth]))
        ancestors[depth + 1 :] = [code]
    return links
