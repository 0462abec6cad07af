"""Ratios within one run, as a Markdown table and as a plot."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

YARDSTICK = "yardstick"
FORMATS = {
    **dict.fromkeys(["case", "tool", "insiders"], "{}"),
    **dict.fromkeys(["cells", "primaries", "secondaries", "objective", "lower_bound"], "{:,.0f}"),
    "objective_ratio": "{:.3f}",
    "above_best": "{:+.2%}",
    "minimal": "{}",
    "short": "{:,.0f}",
    **dict.fromkeys(["seconds", "search_seconds", "time_ratio", "to_yardstick", "audit_ratio"], "{:,.2f}"),
    "peak_mb": "{:,.0f}",
    "note": "{}",
}


def with_ratios(rows: list[dict], best_known: Path | None) -> pd.DataFrame:
    """Each ratio is to the first row of its case, which is the product's."""
    results = pd.DataFrame(rows).reindex(columns=list(FORMATS))
    first = results.drop_duplicates("case").set_index("case")
    if results.case.duplicated().any():
        results["time_ratio"] = results.seconds / results.case.map(first.seconds)
        results["objective_ratio"] = results.objective / results.case.map(first.objective)
    if (results.tool == YARDSTICK).any():
        results["to_yardstick"] = results.seconds / results.seconds[results.tool == YARDSTICK].iloc[0]
    if best_known:
        results["above_best"] = (
            results.objective / results.case.map(pd.read_csv(best_known, index_col="case").value) - 1
        )
    return results.dropna(axis=1, how="all")


def markdown(results: pd.DataFrame) -> str:
    lines = [list(results.columns), ["---"] * len(results.columns)]
    for row in results.to_dict("records"):
        lines.append(["" if pd.isna(entry) else FORMATS[name].format(entry) for name, entry in row.items()])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def plot(results: pd.DataFrame, file: Path) -> None:
    """Time against cells, both on a log scale."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for marker, (tool, rows) in zip(
        "os^Dv" * 9, results.dropna(subset="seconds").groupby("tool", sort=False), strict=False
    ):
        axes.loglog(rows.cells, rows.seconds, marker, label=tool, alpha=0.8)
    axes.set(xlabel="cells", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.legend(title="cellsupp: the whole command\npeers: suppression alone", alignment="left")
    figure.savefig(file, dpi=130)
