"""The validated table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import pandas as pd
import scipy.sparse as sp

from cellsupp_dagster.problem import Ints, Mask
from cellsupp_dagster.table import additivity
from cellsupp_dagster.table.equations import Axis
from cellsupp_dagster.table.grid import Grid
from cellsupp_dagster.table.hierarchy import Dimension
from cellsupp_dagster.table.keys import Codes
from cellsupp_dagster.table.rollup import Rollup
from cellsupp_dagster.table.variable import Variable, variable_from_frames, variable_to_frames

_VERSION_1 = pd.DataFrame({"name": ["value"], "additive": [True], "current": [True]})  # it had one variable


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Table(Variable):
    """One variable on a grid, which is what the rules and the attacker work on. `of` turns to another."""

    grid: Grid
    tabulated: Sequence[Variable]  # all the release's variables
    adjusted: pd.DataFrame  # the input's totals that did not add up

    @classmethod
    def on(cls, grid: Grid, tabulated: Sequence[Variable], name: str, adjusted: pd.DataFrame) -> Table:
        variable = next(variable for variable in tabulated if variable.name == name)
        own = {field.name: getattr(variable, field.name) for field in fields(Variable)}
        return cls(grid=grid, tabulated=tabulated, adjusted=adjusted, **own)

    def __repr__(self) -> str:
        return f"Table({self.size} cells by {', '.join(dimension.name for dimension in self.dimensions)})"

    @property
    def variables(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.tabulated} | {self.name: self}

    def of(self, name: str) -> Table:
        return self if name == self.name else Table.on(self.grid, list(self.variables.values()), name, self.adjusted)

    @property
    def size(self) -> int:
        return self.grid.size

    @property
    def dimensions(self) -> tuple[Dimension, ...]:
        return self.grid.dimensions

    @property
    def codes(self) -> Codes:
        return self.grid.codes

    @property
    def printed(self) -> Mask:
        return self.grid.printed

    @property
    def judged(self) -> Mask:
        return self.grid.judged

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.grid.axes

    @property
    def equations(self) -> sp.csr_matrix:
        return self.grid.equations

    def labels(self, cells: Ints | Mask | None = None) -> pd.DataFrame:
        return self.grid.labels(cells)

    def describe(self, cell: int) -> str:
        return self.grid.describe(cell)

    def locate(self, frame: pd.DataFrame) -> Ints:
        return self.grid.locate(frame)

    @cached_property
    def rollup(self) -> Rollup:
        """The cells as sums of the finest cells of `contributions`."""
        assert self.contributions is not None
        empty = self.codes if self.grid.filled else None
        return Rollup.of(self.dimensions, self.grid.cuts, self.contributions.finest, empty)

    def additivity(self) -> additivity.Additivity:
        """Check Hy = 0, up to float noise, for every variable that should add up."""
        return additivity.check(self.grid, [found.value for found in self.variables.values() if found.additive])

    def to_frames(self) -> dict[str, pd.DataFrame]:
        frames, variables = self.grid.to_frames(), self.variables.values()
        listed = [(variable.name, variable.additive, variable is self) for variable in variables]
        frames["variables"] = pd.DataFrame(listed, columns=_VERSION_1.columns)
        for number, variable in enumerate(variables):
            frames |= {_prefix(number) + name: frame for name, frame in variable_to_frames(variable).items()}
        return frames | ({"adjusted": self.adjusted} if len(self.adjusted) else {})

    @classmethod
    def from_frames(cls, frames: Mapping[str, pd.DataFrame]) -> Table:
        listed, variables = frames.get("variables", _VERSION_1), []
        for number, (name, additive) in enumerate(zip(listed["name"], listed["additive"], strict=True)):
            prefix = _prefix(number)
            own = {key.removeprefix(prefix): frame for key, frame in frames.items() if key.startswith(prefix)}
            variables.append(variable_from_frames(own, name, additive))
        current = listed["name"][listed["current"]].iloc[0]
        return cls.on(Grid.from_frames(frames), variables, current, frames.get("adjusted", pd.DataFrame()))


def _prefix(number: int) -> str:
    """What the names of a variable's frames start with."""
    return f"{number}-" if number else ""
