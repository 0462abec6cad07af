"""Tabulate more records than fit in memory, at two sizes ten times apart.

    python benchmarks/records.py [--records 50000000]

Prints the peak memory, and the processor seconds of each step up to the primaries. Linear growth is a ratio of 10.
The records go to a temporary Parquet file, of about 20 bytes each. Each size runs in a process of its own.
"""

from __future__ import annotations

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from measure import measure

RECORDS_PER_FIRM = 16
FIRMS_PER_INDUSTRY = 5000
BRANCH_SHARE = 0.3  # of the firms have a second site, in another region
REGIONS, SIZES = 100, 4
ROW_GROUP = 1_000_000
CAP = 3600.0  # seconds

SPEC = {
    "name": "records",
    "value": "turnover",
    "contributor": "firm",
    "dimensions": {
        "industry": {"levels": ["section", "industry"]},
        "region": {"levels": ["zone", "region"]},
        "size": {},
    },
    "rules": [{"rule": "p_percent", "p": 10}, {"rule": "min_contributors", "n": 3}],
}


def write_records(path: Path, records: int) -> None:
    """Firms' sales in random order, which is the worst for batches. The firms and the cells grow with the records."""
    generator, firms = np.random.default_rng(0), records // RECORDS_PER_FIRM
    industries = max(firms // FIRMS_PER_INDUSTRY, 2)
    industry, size = generator.integers(0, industries, firms), generator.integers(0, SIZES, firms)
    sites = generator.integers(0, REGIONS, (2, firms))
    sites[1] = np.where(generator.random(firms) < BRANCH_SHARE, sites[1], sites[0])
    scale = generator.lognormal(4, 1.5, firms)
    names = np.array([f"{number:04}" for number in range(max(industries, REGIONS))])

    def group(count: int) -> pa.Table:
        firm = generator.integers(0, firms, count)
        region = sites[generator.integers(0, 2, count), firm]
        codes = {"section": industry[firm] // 20, "industry": industry[firm], "zone": region // 10, "region": region}
        columns = {
            name: pa.array(np.char.add(name[0], names)).take(numbers)
            for name, numbers in (codes | {"size": size[firm]}).items()
        }
        return pa.table(
            {**columns, "firm": firm, "turnover": (scale[firm] * generator.lognormal(0, 1, count)).round(2)}
        )

    with pq.ParquetWriter(path, group(1).schema) as writer:
        for start in range(0, records, ROW_GROUP):
            writer.write_table(group(min(ROW_GROUP, records - start)))


def tabulate(path: Path) -> dict[str, float]:
    """The sizes, and each step's processor seconds. Loading the libraries and the kernel is not counted."""
    from cellsupp_dagster.pipeline import steps
    from cellsupp_dagster.spec import load_spec

    write_records(path.with_name("warm.parquet"), 1000)
    for file in (path.with_name("warm.parquet"), path):
        spec, clock = load_spec(SPEC | {"input": {"path": file}}), [time.process_time()]
        raw = steps.raw_table(spec)
        clock.append(time.process_time())
        table = steps.validated_table(spec, raw)
        clock.append(time.process_time())
        steps.primary_cells(spec, table)
        clock.append(time.process_time())
    seconds = dict(zip(("raw_table, s", "validated_table, s", "primary_cells, s"), np.diff(clock), strict=True))
    return {"contributors": table.data.contributors[0], "rows kept": len(raw.data), "cells": table.data.size, **seconds}


def at_size(records: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records.parquet")
        write_records(path, records)
        run = measure([sys.executable, Path(__file__).resolve(), "--tabulate", path], Path(folder), CAP)
    if run.status != 0:
        sys.exit(f"{records:,} records failed: {run.last_line}")
    return {"records": records, **json.loads(run.last_line), "peak memory, MB": run.megabytes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--records", type=int, default=50_000_000, help="at the larger size")
    parser.add_argument("--tabulate", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.tabulate:
        print(json.dumps(tabulate(arguments.tabulate)))
        return
    small, large = at_size(arguments.records // 10), at_size(arguments.records)
    print("| | a tenth | all | ratio |\n|---|--:|--:|--:|")
    for name in small:
        digits = 2 if name.endswith(", s") else 0
        print(f"| {name} | {small[name]:,.{digits}f} | {large[name]:,.{digits}f} | {large[name] / small[name]:.1f} |")


if __name__ == "__main__":
    main()
