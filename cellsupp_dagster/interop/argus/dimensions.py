"""A spanning variable as a dimension: its hierarchy, its recoding and its labels."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from typing import Any

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.argus.batch import Command, find_file
from cellsupp_dagster.formats.argus.codelists import Recoding, read_cdl, read_grc
from cellsupp_dagster.formats.argus.metadata import RdaVariable
from cellsupp_dagster.formats.hierarchy import read_hierarchy
from cellsupp_dagster.interop.argus.data import Data
from cellsupp_dagster.interop.argus.job import JobTable
from cellsupp_dagster.interop.argus.remarks import Remarks
from cellsupp_dagster.interop.argus.side_files import SideFiles
from cellsupp_dagster.spec.writing import release_name

Tree = dict[str, str]  # each code's parent


@dataclass(frozen=True)
class _Use:
    """The variable in one of the tables."""

    table: JobTable
    variable: RdaVariable
    codes: list[str]  # those of the data, without the total

    @property
    def where(self) -> str:
        return f"{self.table.metadata.path.name}: {self.variable.name}"

    @property
    def hierarchical(self) -> bool:
        return bool({"HIERCODELIST", "HIERLEVELS"} & self.variable.tags.keys())

    @property
    def recode(self) -> Command | None:
        return self.table.recodes.get(self.variable.name)


class DimensionImport:
    """`section` is the dimension's part of the spec, and `down_to` has the depth of each table that stops early."""

    def __init__(self, shared: RdaVariable, data: Data, files: SideFiles, remarks: Remarks) -> None:
        self.section: dict[str, Any] = {}
        self.down_to: dict[JobTable, int] = {}
        self._name, self._total, self._files, self._remarks = shared.name, shared.total, files, remarks
        self._uses = [
            _Use(table, variable, [code for code in rows[shared.name].cat.categories if code != shared.total])
            for table, rows in zip(data.tables, data.rows, strict=True)
            for variable in table.dimensions
            if variable.name.lower() == shared.name.lower()
        ]
        self.missing = [code for code in shared.missing if any(code in use.codes for use in self._uses)]  # as published
        self._own_file: dict[str, str] = {}  # the keys that name the job's .hrc file, while that is the whole tree
        self._tree = self._covering_tree()
        self._labels: dict[str, str] = {}
        for use in self._uses:
            self._labels = self._read_labels(use.variable.argument("CODELIST"), use) | self._labels
        self._recode()
        self._finish()

    def _finish(self) -> None:
        subject = release_name(self._name)
        if self._own_file:
            self.section |= self._own_file
        elif set(self._tree.values()) - {self._total}:
            self.section["hierarchy"] = self._files.csv(subject, [("code", "parent"), *self._tree.items()])
        if self._total != "Total":
            self.section["total"] = self._total
        if self._labels:
            self.section["labels"] = self._files.csv(f"{subject}.labels", [("code", "label"), *self._labels.items()])

    def _covering_tree(self) -> Tree:
        """Linked table files may each have a part of the hierarchy: its top, or some of its levels."""
        trees = {use.table: self._tree_of(use) for use in self._uses}
        cover: Tree = {}
        for tree in sorted(trees.values(), key=lambda tree: (-len(set(tree.values())), -len(tree))):
            cover |= {code: parent for code, parent in tree.items() if code not in cover}
        if any(tree != cover for tree in trees.values()):
            self._own_file = {}
        subtotals = set(cover.values())
        for table, tree in trees.items():
            ends_early = {len(self._above(code, cover)) for code in (tree.keys() - tree.values()) & subtotals}
            if ends_early:
                self.down_to[table] = max(len(self._above(code, cover)) for code in tree)
            if len(ends_early | {self.down_to.get(table, 0)}) > 1 or any(
                parent not in self._above(code, cover) for code, parent in tree.items()
            ):
                raise InputError(
                    f"{table.metadata.path.name}: the codes of {self._name} are not whole levels of the hierarchy "
                    "that it has in a linked table. Give both tables one hierarchy, or import the microdata."
                )
            if any(cover[code] != parent for code, parent in tree.items()):
                self._remarks.warn(
                    f"{table.data.name} gains the subtotals of {self._name} that a linked table has.",
                    "Only the rules judge these new cells: no status does.",
                )
        return cover

    def _above(self, code: str, tree: Tree) -> list[str]:
        """The code's ancestors, from its parent to the total."""
        above: list[str] = []
        while code != self._total:
            code = tree[code]
            if code in above:
                raise InputError(f"The hierarchy of {self._name} has {code} below itself.")
            above.append(code)
        return above

    def _tree_of(self, use: _Use) -> Tree:
        """A missing code is a class of its own, just below the total."""
        variable, total = use.variable, self._total
        if "DISTANCE" in variable.tags:
            self._remarks.note(f"{use.where}: <DISTANCE> is not carried over: there is no cost by distance.")
        if "HIERCODELIST" in variable.tags:
            file = find_file(variable.argument("HIERCODELIST"), use.table.metadata.path.parent, use.where)
            lead = variable.argument("HIERLEADSTRING") or "@"
            tree: Tree = {}
            for code, parent in read_hierarchy(file, variable.total, lead=lead, hrc=True):
                if code in tree:
                    raise InputError(f"{file.name}: the code {code} has two parents.")
                tree[code] = total if parent == variable.total else parent
            missing = [*variable.missing, *[str(variable.width)] * use.table.cells]
            unknown = {code: total for code in missing if code in use.codes and code not in tree}
            if not unknown and file.suffix.lower() == ".hrc" and variable.total == total:
                self._own_file = {"hierarchy": self._files.existing(file), **({} if lead == "@" else {"lead": lead})}
            return tree | unknown
        if "HIERLEVELS" in variable.tags:
            self._remarks.note(
                f"{use.where}: <HIERLEVELS> becomes a hierarchy file of today's codes. Add new codes to it."
            )
            return _digit_tree(use, total) | {code: total for code in variable.missing if code in use.codes}
        if "HIERARCHICAL" in variable.tags:
            self._remarks.warn(f"{use.where}: <HIERARCHICAL> has no code list and no levels.", "It is taken as flat.")
        return dict.fromkeys(use.codes, total)

    def _read_labels(self, written: str, use: _Use) -> dict[str, str]:
        """Labels protect nothing, so a job runs without them."""
        try:
            return (
                read_cdl(find_file(written, use.table.metadata.path.parent, f"{use.where}: <CODELIST>"))
                if written
                else {}
            )
        except InputError as error:
            self._remarks.note(f"{error} Until then, the codes have no labels.")
            return {}

    def _recode(self) -> None:
        """A level stops one table early. A file merges the codes of the input, and so holds for every table."""
        by_file = []
        for use in self._uses:
            how = use.recode.fields(3)[2] if use.recode else ""
            if use.recode and re.fullmatch("[1-9]", how):
                if not use.hierarchical:
                    raise use.recode.error(f"gives a level, but {self._name} has no hierarchy.")
                self.down_to[use.table] = int(how)
            elif use.recode:
                by_file.append((use.table.file(how, use.recode), use.recode))
        if len(by_file) == len(self._uses) and len({path for path, _ in by_file}) == 1:
            self._merge_codes(read_grc(by_file[0][0]), by_file[0][1])
            return
        for _, command in by_file:
            self._remarks.warn(
                command.says(f"differs between the tables that have {self._name}."),
                "The table is not recoded.",
                "Add the new codes to the data as a variable, and tabulate that.",
            )

    def _merge_codes(self, recoding: Recoding, command: Command) -> None:
        use = self._uses[0]
        if recoding.ranges or recoding.missing:
            new = recoding.new_codes(code for code in use.codes if code not in self.missing)
            new |= dict(zip(use.variable.missing, recoding.missing, strict=False))
            self.missing = [new.get(code, code) for code in self.missing]
            kept = {code: label for code, label in self._labels.items() if code not in (*new, *new.values())}
            self._labels, self._tree = kept | self._read_labels(recoding.labels, use), {}
            self._remarks.note(command.says("lists today's codes under recode. Add new codes there."))
        else:
            if unknown := [code for code in recoding.closed if code not in self._tree]:
                raise command.error(f"closes {unknown[0]}, which is no code of {self._name}.")
            closed = set(recoding.closed)
            new = {code: above for code in self._tree for above in self._above(code, self._tree) if above in closed}
            subtotals = set(self._tree.values())
            self._tree = {code: parent for code, parent in self._tree.items() if code not in new}
            new = {code: merged for code, merged in new.items() if code not in subtotals}
        self._own_file = {}
        for code, merged in new.items():
            self.section.setdefault("recode", {}).setdefault(merged, []).append(code)


def _digit_tree(use: _Use, total: str) -> Tree:
    """Each level adds some characters to the code above it. In microdata, a short code was padded on the left."""
    widths = use.variable.tags["HIERLEVELS"]
    if not widths or not all(re.fullmatch("[0-9]{1,3}", width) for width in widths):
        raise InputError(f"{use.where}: <HIERLEVELS> expects widths, as in 2 1 1.")
    ends = list(itertools.accumulate(map(int, widths)))
    tree: Tree = {}
    for code in use.codes:
        padded = code if use.table.cells and len(code) in ends else code.rjust(ends[-1])
        path = (
            [] if code in use.variable.missing else [total, *filter(None, (padded[:end].strip() for end in ends)), code]
        )
        for parent, child in itertools.pairwise(path):
            if child != parent and tree.setdefault(child, parent) != parent:
                raise InputError(f"{use.where}: without its padding, the code {child} stands at two levels.")
    return tree
