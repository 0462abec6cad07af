"""Write the examples' data, all of it fictitious. Usage: python data/generate.py [FOLDER]

Firm sizes are skewed and each activity clusters in a few districts, so that, as in a real survey, many fine cells
have few contributors or one that dominates. Likewise, some schools are small, and some groups are rare in them.
"""

from __future__ import annotations

import csv
import random
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

SEED = 2001
FIRMS = 1500
MONTHS = ("2025-01", "2025-02", "2025-03")
MONTHLY_PANEL_FROM = 10  # employees

# activity: (parent, share of the firms, turnover per employee in thousands)
ACTIVITIES = {
    "Mining": ("Industry", 1, 420),
    "Food": ("Manufacturing", 7, 310),
    "Chemicals": ("Manufacturing", 2, 520),
    "Machinery": ("Manufacturing", 6, 260),
    "Energy": ("Industry", 2, 900),
    "Construction": ("Total", 17, 170),
    "Wholesale": ("Trade", 12, 560),
    "Retail": ("Trade", 19, 230),
    "Transport": ("Services", 8, 160),
    "Hospitality": ("Services", 12, 80),
    "Software": ("Services", 5, 190),
    "Consulting": ("Services", 9, 140),
}
GROUPS = {"Industry": "Total", "Manufacturing": "Industry", "Trade": "Total", "Services": "Total"}

# district: (region, share of the firms)
DISTRICTS = {
    "Fjordland": ("North", 4),
    "Highlands": ("North", 6),
    "Capital": ("Centre", 30),
    "Lakeside": ("Centre", 12),
    "Midvale": ("Centre", 14),
    "Delta": ("South", 13),
    "Harbour": ("South", 18),
    "Islands": ("South", 3),
}

# size class: how many firms a sampled one stands for. The largest are all asked.
WEIGHTS = {"0-9": 6, "10-49": 2, "50+": 1}
POPULATION = 1200

# district: its schools, each with its number of pupils
SCHOOLS = {
    "Riverside": {"Ash Grove": 420, "Bridge Street": 260, "Mill Lane": 150, "Weir View": 310},
    "Uplands": {"High Cross": 190, "Moor End": 45, "Stone Hill": 120},
    "Seaboard": {"Harbour Road": 510, "Lighthouse": 70, "Sandy Bay": 280, "West Cliff": 360},
}
LANGUAGES = {"English": 62, "Spanish": 28, "Other language": 10}  # spoken at home, with its share of the pupils
RESULTS = ("Below", "Meets", "Exceeds")


def size_class(employees: int) -> str:
    return "0-9" if employees < 10 else "10-49" if employees < 50 else "50+"


def hierarchy_rows() -> list[tuple[str, str]]:
    """Each code with its parent, a parent before its children."""
    rows: dict[str, str] = {}

    def add(code: str, parent: str) -> None:
        if parent in GROUPS:
            add(parent, GROUPS[parent])
        rows.setdefault(code, parent)

    for activity, (parent, _, _) in ACTIVITIES.items():
        add(activity, parent)
    return list(rows.items())


def write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def write_firms(folder: Path) -> None:
    """A census of turnover, and a monthly panel of the larger firms' payroll."""
    rng = random.Random(SEED)
    clustering = {
        activity: [share * rng.lognormvariate(0, 0.5) for _, share in DISTRICTS.values()] for activity in ACTIVITIES
    }
    firms, payroll = [], []
    for number in range(1, FIRMS + 1):
        [activity] = rng.choices(list(ACTIVITIES), [share for _, share, _ in ACTIVITIES.values()])
        [district] = rng.choices(list(DISTRICTS), clustering[activity])
        region = DISTRICTS[district][0]
        employees = 1 + int(rng.lognormvariate(2.1, 1.35))
        turnover = round(employees * ACTIVITIES[activity][2] * rng.lognormvariate(0, 0.45))
        firm = f"F{number:04}"
        firms.append((firm, activity, region, district, size_class(employees), turnover))
        if employees >= MONTHLY_PANEL_FROM:
            wages = employees * rng.lognormvariate(1.3, 0.2)
            payroll += [
                (month, firm, activity, region, district, round(wages * rng.lognormvariate(0, 0.04), 1))
                for month in MONTHS
            ]

    write(folder / "activities.csv", ("code", "parent"), hierarchy_rows())
    write(folder / "firms.csv", ("firm", "activity", "region", "district", "size", "turnover"), firms)
    write(folder / "payroll.csv", ("month", "firm", "activity", "region", "district", "payroll"), sorted(payroll))


def write_survey(folder: Path) -> None:
    """A sample, stratified by size."""
    rng, sample = random.Random(SEED), []
    for number in range(1, POPULATION + 1):
        [activity] = rng.choices(list(ACTIVITIES), [share for _, share, _ in ACTIVITIES.values()])
        [district] = rng.choices(list(DISTRICTS), [share for _, share in DISTRICTS.values()])
        employees = 1 + int(rng.lognormvariate(1.9, 1.3))
        size = size_class(employees)
        turnover = round(employees * ACTIVITIES[activity][2] * rng.lognormvariate(0, 0.45))
        investment = 1 + round(turnover * rng.lognormvariate(-3, 0.9))
        if rng.random() < 1 / WEIGHTS[size]:
            place = DISTRICTS[district][0], district
            sample.append((f"S{number:04}", activity, *place, size, WEIGHTS[size], turnover, employees, investment))
    header = ("firm", "activity", "region", "district", "size", "weight", "turnover", "employees", "investment")
    write(folder / "survey.csv", header, sample)


def write_schools(folder: Path) -> None:
    """Test results as a department lists them: the groups stacked in one column, and no row for an empty cell."""
    rng, names = random.Random(SEED), {}
    counts: Counter[tuple[str, ...]] = Counter()
    for district_number, (district_name, schools) in enumerate(SCHOOLS.items(), 1):
        district = f"D{district_number}"
        names[district] = district_name
        for school_number, (school_name, pupils) in enumerate(schools.items(), 1):
            school, poverty = f"S{district_number}{school_number}", rng.uniform(0.15, 0.85)
            names[school] = school_name
            for _ in range(pupils):
                poor = rng.random() < poverty
                [result] = rng.choices(RESULTS, (35, 45, 20) if poor else (20, 45, 35))
                [language] = rng.choices(list(LANGUAGES), list(LANGUAGES.values()))
                groups = ["All students", rng.choice(["Female", "Male"]), language, *["Low income"] * poor]
                counts.update((district, school, group, result) for group in groups)
    rows = [(*cell, pupils) for cell, pupils in sorted(counts.items())]
    write(folder / "schools.csv", ("district", "school", "group", "result", "pupils"), rows)
    write(folder / "school_names.csv", ("code", "label"), names.items())


def generate(folder: Path) -> None:
    write_firms(folder)
    write_survey(folder)
    write_schools(folder)


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
