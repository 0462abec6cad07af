"""Show that reading and tabulating grow linearly: ten times the records and cells, in each format.

    python benchmarks/reading.py [--records 200000] [--repeats 3] [--workbook]

Prints processor seconds at both sizes, the best of several runs, and their ratio. Linear growth is a ratio of 10.
With --workbook, it times one .xlsx file of that many records under openpyxl and under calamine.
"""

from __future__ import annotations

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd

from cellsupp_dagster.formats import workbook
from cellsupp_dagster.formats.extras import require_extra
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.spec import Spec, load_spec
from cellsupp_dagster.table import validate_table

DIMENSIONS = {"industry": {"levels": ["section", "industry"]}, "region": {"levels": ["zone", "region"]}, "size": {}}


def survey(records: int) -> pd.DataFrame:
    """Firms with two records each, in a table whose cells grow with the records."""
    generator = np.random.default_rng(0)
    industry, region = generator.integers(0, max(records // 1000, 2), records), generator.integers(0, 50, records)
    codes = {"section": industry // 10, "industry": industry, "zone": region // 10, "region": region}
    codes["size"] = generator.integers(0, 4, records)
    frame = pd.DataFrame({name: pd.Series(numbers).map(f"{name[0]}{{:05}}".format) for name, numbers in codes.items()})
    frame["firm"] = generator.integers(0, records // 2, records)
    return frame.assign(turnover=generator.lognormal(6, 2, records).round(2))


def parquet(frame: pd.DataFrame, path: Path) -> None:
    frame.to_parquet(path)


def clean_csv(frame: pd.DataFrame, path: Path) -> None:
    frame.to_csv(path, index=False)


def messy_csv(frame: pd.DataFrame, path: Path) -> None:
    """UTF-16 with a title, semicolons, decimal commas and a footnote, which needs the row-by-row reader."""
    table = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    path.write_bytes(f"Turnover\r\n\r\n{table}\r\nSource: a generator\r\n".encode("utf-16"))


def fixed_width(frame: pd.DataFrame, path: Path) -> None:
    path.with_suffix(".rda").write_text("".join(f"{name} {12 * at + 1} 12\n" for at, name in enumerate(frame)))
    path.write_text("".join(("{:>12}" * len(row) + "\n").format(*row) for row in frame.itertuples(index=False)))


def excel(frame: pd.DataFrame, path: Path) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(list(frame))
    for row in frame.itertuples(index=False):
        sheet.append(row)
    book.save(path)


# Each format with the share of --records that it gets: a workbook holds a million rows at most.
FORMATS = {
    "Parquet": (parquet, 1.0),
    "clean CSV": (clean_csv, 1.0),
    "messy CSV": (messy_csv, 1.0),
    "fixed width": (fixed_width, 1.0),
    "Excel": (excel, 0.05),
}


def prepare(write: Callable[[pd.DataFrame, Path], None], records: int, folder: Path) -> Spec:
    path = folder / f"{write.__name__}.data"
    write(survey(records), path)
    source = {"path": path, "metadata": path.with_suffix(".rda") if write is fixed_width else None}
    keys = {"value": "turnover", "contributor": "firm", "rules": [{"rule": "p_percent", "p": 10}]}
    return load_spec({"name": "reading", "input": source, "dimensions": DIMENSIONS, **keys})


def processor_time() -> float:
    """With that of finished child processes, since calamine runs in one."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def seconds(step: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = processor_time()
        step()
        times.append(processor_time() - start)
    return min(times)


def report(step: str, sizes: list[str], times: list[float]) -> None:
    print(
        f"| {step} | {sizes[0]} | {times[0]:.3f} | {sizes[1]} | {times[1]:.3f} | {times[1] / times[0]:.1f} |",
        flush=True,
    )


def compare_workbook_readers(records: int, repeats: int) -> None:
    require_extra("excel", "This comparison")
    with tempfile.TemporaryDirectory() as scratch:
        read = partial(read_input, prepare(excel, records, Path(scratch)))
        fast = seconds(read, repeats)
        with mock.patch.object(workbook, "has_extra", return_value=False):
            slow = seconds(read, repeats)
    print(f"{records:,} records: openpyxl {slow:.1f} s, calamine {fast:.1f} s, ratio {slow / fast:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--records", type=int, default=200_000, help="the smaller size")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--workbook", action="store_true")
    arguments = parser.parse_args()
    if arguments.workbook:
        compare_workbook_readers(arguments.records, arguments.repeats)
        return
    print("| step | size | seconds | larger size | seconds | ratio |\n|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, (write, share) in FORMATS.items():
            counts = [int(arguments.records * share * scale) for scale in (1, 10)]
            specs = (prepare(write, count, Path(scratch)) for count in counts)
            times = [seconds(partial(read_input, spec), arguments.repeats) for spec in specs]
            report(f"read {name}", [f"{count:,} records" for count in counts], times)
        sizes, times = [], []
        for count in (arguments.records, 10 * arguments.records):
            spec = prepare(parquet, count, Path(scratch))
            tabulate = partial(validate_table, read_input(spec), spec)
            sizes.append(f"{count:,} records, {tabulate().size:,} cells")  # this run also compiles the kernels
            times.append(seconds(tabulate, arguments.repeats))
        report("tabulate", sizes, times)


if __name__ == "__main__":
    main()
