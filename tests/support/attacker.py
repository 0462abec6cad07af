"""An attacker who shares nothing with the product: records, a spec and a published frame in, exposed cells out.

It tabulates with dictionaries and writes each total as the sum of its table's finest cells. Every question is one LP.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.optimize import linprog

Cell = tuple[str, ...]
SLACK = 1e-6


class Attacker:
    """Knows the rules, the published cells and which cells are empty or published zeros."""

    def __init__(self, records: pd.DataFrame, spec: dict, public: pd.DataFrame) -> None:
        self.spec, self.names = spec, list(spec["dimensions"])
        self.parents: list[dict[str, set[str]]] = [defaultdict(set) for _ in self.names]
        self.finest: dict[tuple[int, Cell], set[Cell]] = defaultdict(set)  # under each cell of each table
        self.atoms: dict[Cell, set[int]] = defaultdict(set)
        self.records = records.to_dict("records")
        for number, record in enumerate(self.records):
            self._file(number, record)
        self.cells = sorted(self.atoms)
        self.value = {cell: sum(self.contributions([cell]).values()) for cell in self.cells}
        self.overrides = {self._address(entry["cell"]): entry for entry in spec.get("overrides", [])}
        self.floor = self._floors()
        self.levels = {cell: levels for cell in self.cells if (levels := self._levels(cell)) is not None}

        shown = public.set_index(self.names)[spec.get("value", "count")]
        shown = {key if isinstance(key, tuple) else (key,): amount for key, amount in shown.items()}
        assert set(shown) == set(self.cells), "the file has a row for every non-empty cell"
        self.hidden = {cell for cell in self.cells if math.isnan(shown[cell])}
        for cell in set(self.cells) - self.hidden:
            scale = sum(map(abs, self.contributions([cell]).values()))
            assert abs(shown[cell] - self.value[cell]) <= 1e-9 * scale, "a published value is the true one"

        sums = [(cell, parts) for (_, cell), parts in self.finest.items() if parts != {cell}]
        self.equations = np.array([self._vector(parts) - self._vector([cell]) for cell, parts in sums])

    def _file(self, number: int, record: dict) -> None:
        above, leaf = [], []
        for name, parents in zip(self.names, self.parents, strict=True):
            levels = self.spec["dimensions"][name].get("levels", [name])
            paths = [
                ["Total", *map(record.get, path)] for path in (levels if isinstance(levels[0], list) else [levels])
            ]
            for tree, path in enumerate(paths):
                for parent, code in itertools.pairwise(dict.fromkeys(path)):
                    parents[parent, tree].add(code)
            above.append({code for path in paths for code in path})
            leaf.append(paths[0][-1])
        for table, names in enumerate(self.spec.get("tables", [self.names])):
            finest = tuple(code if name in names else "Total" for name, code in zip(self.names, leaf, strict=True))
            spans = [codes if name in names else ["Total"] for name, codes in zip(self.names, above, strict=True)]
            for cell in itertools.product(*spans):
                self.finest[table, cell].add(finest)
                self.atoms[cell].add(number)

    def _floors(self, insider: object = None) -> dict[Cell, float]:
        """The least that each cell can be. A count with a row is at least 1, and an insider knows their share."""
        rules = {rule["rule"] for rule in self.spec["rules"]}
        counts = self.spec.get("counts", "value" not in self.spec or "small_count" in rules)
        floor = {
            cell: max(min(1, self.value[cell]) * counts, self.contributions([cell]).get(insider, 0))
            for cell in self.cells
        }
        for _ in range(3 * counts):  # up one linked table, down a chain of single parts, and up the next
            for (_, cell), parts in self.finest.items():
                floor[cell] = max(floor[cell], sum(floor[part] for part in parts))
                if len(parts) == 1:
                    floor[min(parts)] = floor[cell]
        return floor

    def _address(self, codes: dict[str, str]) -> Cell:
        return tuple(codes.get(name, "Total") for name in self.names)

    def _vector(self, cells) -> np.ndarray:
        return np.array([cell in cells for cell in self.cells], dtype=float)

    def contributions(self, cells) -> dict[object, float]:
        sums: dict[object, float] = defaultdict(float)
        for number in sorted(set().union(*(self.atoms[cell] for cell in cells))):
            record = self.records[number]
            sums[record.get(self.spec.get("contributor"), number)] += record.get(self.spec.get("value"), 1)
        return sums

    def _concentration(self, cells) -> float:
        sizes = sorted(map(abs, self.contributions(cells).values()), reverse=True)
        levels = [0.0]
        for rule in self.spec["rules"]:
            if rule["rule"] == "p_percent":
                levels.append(rule["p"] / 100 * sizes[0] - sum(sizes[2:]))
            if rule["rule"] == "dominance":
                levels.append(100 / rule["k"] * sum(sizes[: rule["n"]]) - sum(sizes))
        return max(levels) if max(levels) > 1e-9 * sum(sizes) else 0.0

    def _levels(self, cell: Cell) -> tuple[float, float] | None:
        """How far a primary must be able to fall and to rise."""
        amounts, value, settings = self.contributions([cell]), self.value[cell], self.spec.get("suppression", {})
        size, level = sum(map(abs, amounts.values())), self._concentration([cell])
        found = [(level, level)] if level else []
        for rule in self.spec["rules"]:
            if rule["rule"] == "min_contributors" and len(amounts) < rule["n"]:
                if size:
                    found.append((rule["margin"] / 100 * size,) * 2)
                elif settings.get("zeros", "protect") == "protect":
                    found.append((0.0, settings.get("zero_margin", 1.0)))
            if rule["rule"] == "small_count" and 0 < value < rule["n"]:
                found.append((1.0, rule["n"] - value))
        override = self.overrides.get(cell, {})
        if "upper" in override:
            found = [(override["lower"], override["upper"])]
        if not found or override.get("status") == "safe":
            return None
        lower, upper = map(max, zip(*found, strict=True))
        return lower if self.spec.get("signed") else min(lower, value - self.floor[cell]), upper

    def rooms(self, insider: object = None, floors: bool = False) -> np.ndarray:
        """How far each cell can fall and rise, for all that the attacker knows before doing any sums."""
        rooms, floor = [], self._floors(insider) if floors else self.floor
        for cell in self.cells:
            amounts, value = self.contributions([cell]), self.value[cell]
            below, above = math.inf if self.spec.get("signed") else value - floor[cell], math.inf
            if floors and not self.spec.get("signed"):
                below = min(below, sum(amount for who, amount in amounts.items() if who != insider))
            if (percent := self.spec.get("bounds", {}).get("percent")) and value:
                below, above = min(below, percent / 100 * abs(value)), percent / 100 * abs(value)
            rooms.append((below, above) if cell in self.hidden and set(amounts) != {insider} else (0, 0))
        return np.array(rooms, dtype=float)

    def can_move(self, cells, move: float, rooms: np.ndarray) -> bool:
        """Whether the sum of `cells` can differ by `move` from the truth."""
        if move == 0:
            return True
        gain = self._vector(cells) * np.sign(move)
        result = linprog(
            -gain,
            A_ub=gain[None],
            b_ub=[1],
            A_eq=self.equations,
            b_eq=np.zeros(len(self.equations)),
            bounds=np.minimum(rooms / abs(move), 1e3) * [-1, 1],
            options={"primal_feasibility_tolerance": 1e-9, "presolve": False},
        )
        assert result.status == 0, result.message
        return -result.fun > 1 - SLACK

    def _computable(self, cell: Cell, rooms: np.ndarray) -> bool:
        if "value" in self.spec:  # in a table of counts only a whole unit is a move
            rooms = 1e3 * (rooms > 0)
        return not (self.can_move([cell], 1, rooms) or self.can_move([cell], -1, rooms))

    def _short(self, cells, lower: float, upper: float, rooms: np.ndarray) -> bool:
        return not (self.can_move(cells, upper, rooms) and self.can_move(cells, -lower, rooms))

    def _exposed(self):
        rooms = self.rooms()
        for cell, levels in self.levels.items():
            if self._short([cell], *levels, rooms) if any(levels) else self._computable(cell, rooms):
                yield cell

    def as_outsider(self) -> set[Cell]:
        """The primaries that miss a level."""
        return set(self._exposed())

    def _targets(self):
        """Each sole contributor of a hidden cell, with the primaries that are not theirs alone."""
        sole = {cell: next(iter(who)) for cell in self.cells if len(who := self.contributions([cell])) == 1}
        public_zeros = {cell for cell in self.cells if self.value[cell] == 0 and cell not in self.hidden}
        for insider in {sole[cell] for cell in self.hidden if cell in sole}:
            theirs = {
                cell
                for (_, cell), parts in self.finest.items()
                if all(sole.get(part) == insider for part in parts - public_zeros)
            }
            yield insider, set(self.levels) - theirs

    def computed_by_insiders(self) -> set[Cell]:
        found = set()
        for insider, targets in self._targets():
            rooms = self.rooms(insider)
            found |= {cell for cell in targets - found if self._computable(cell, rooms)}
        return found

    def narrowed_by_insiders(self) -> set[Cell]:
        """The primaries that miss a level in the eyes of an insider, who knows their own share of every cell."""
        found = set()
        for insider, targets in self._targets():
            rooms, floor = self.rooms(insider, floors=True), self._floors(insider)
            for cell in targets - found:
                lower, upper = self.levels[cell]
                if not self.spec.get("signed"):
                    rest = self.value[cell] - floor[cell]
                    lower = max(0, min(lower, rest - 1e-11 * self.value[cell]))
                if self._short([cell], lower, upper, rooms):
                    found.add(cell)
        return found

    def dominated_sums(self) -> set[frozenset[Cell]]:
        """Sums of a total's lowest hidden parts that fail a concentration rule, and miss the level that it sets."""
        found, rooms = set(), self.rooms()
        for axis, parents in enumerate(self.parents):
            for cell, tree in itertools.product(self.cells, {tree for _, tree in parents}):
                parts = frozenset(self._lowest_hidden(cell, axis, tree))
                if len(parts) > 1 and (level := self._concentration(parts)):
                    lower = level if self.spec.get("signed") else min(level, sum(self.value[part] for part in parts))
                    if self._short(parts, lower, level, rooms):
                        found.add(parts)
        return found

    def _lowest_hidden(self, cell: Cell, axis: int, tree: int):
        for code in self.parents[axis].get((cell[axis], tree), ()):
            if (part := (*cell[:axis], code, *cell[axis + 1 :])) in self.hidden:
                yield from list(self._lowest_hidden(part, axis, tree)) or [part]

    def breaks(self, level: str = "none") -> bool:
        """Whether anyone whom this level of `insiders` answers for succeeds."""
        return bool(
            next(self._exposed(), None)
            or (level != "none" and self.computed_by_insiders())
            or (level == "full" and (self.narrowed_by_insiders() or self.dominated_sums()))
        )

    @property
    def secondaries(self) -> set[Cell]:
        return self.hidden - set(self.levels)

    @property
    def hidden_value(self) -> float:
        return sum(abs(self.value[cell]) for cell in self.secondaries)

    def needless(self, level: str = "none") -> set[Cell]:
        """The secondaries that could be published, each on its own."""
        found, hidden = set(), self.hidden
        for cell in self.secondaries:
            self.hidden = hidden - {cell}
            if not self.breaks(level):
                found.add(cell)
        self.hidden = hidden
        return found

    def least_hidden_value(self, level: str = "none") -> float:
        """The optimum, by trying every pattern but the subsets of unsafe ones and those that cannot be cheaper."""
        free = [cell for cell in self.cells if cell not in self.levels and self.value[cell]]
        free.sort(key=lambda cell: -abs(self.value[cell]))
        published, best = self.hidden, math.inf

        def search(hidden: set[Cell], decided: int, spent: float) -> None:
            nonlocal best
            if spent >= best or decided == len(free):
                best = min(best, spent)
                return
            self.hidden = hidden - {free[decided]}
            if not self.breaks(level):
                search(self.hidden, decided + 1, spent)
            search(hidden, decided + 1, spent + abs(self.value[free[decided]]))

        search({*free, *self.levels}, 0, 0.0)
        self.hidden = published
        return best
