"""Run the product, and peers beside it, on specs or on generated tables.

    python -m benchmarks.run series --plot time.png
    python -m benchmarks.run shapes my_spec.yaml --audit --insiders none exact full

The peers have other licences, and live in an environment of their own:

    python -m venv .venv-peers && .venv-peers/bin/pip install gconfid pytauargus pandas
    python -m benchmarks.run my_spec.yaml --peers .venv-peers/bin/python
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks import results, tables
from benchmarks.contenders import HERE, Peers, product
from benchmarks.peers import PEERS
from cellsupp_dagster.spec import load_spec


def main(argv: Sequence[str] | None = None) -> None:
    options, rows = _parser().parse_args(argv), []
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if options.warm_up:  # compiled kernels are cached after their first use
            for tree in filter(None, (HERE, options.against)):
                folder, spec = Path(tempfile.mkdtemp(dir=scratch)), tables.write("series_1k", scratch)
                product(spec, ["suppression.insiders=full"], folder, options.cap, True, tree)
        if options.yardstick:
            run = product(options.yardstick.absolute(), [], scratch, options.cap, tree=options.against or HERE)
            rows.append({"case": load_spec(options.yardstick).name, "tool": results.YARDSTICK, **run})
        for case in (case for entry in options.cases for case in tables.GROUPS.get(entry, [entry])):
            spec = tables.write(case, scratch) if case in tables.SHAPES else Path(case).absolute()
            for row in _rows(spec, options, scratch):
                rows.append({"case": load_spec(spec).name, **row})
                print(rows[-1], file=sys.stderr)
                if options.csv:
                    results.with_ratios(rows, options.best_known).to_csv(options.csv, index=False)
    table = results.with_ratios(rows, options.best_known)
    print(results.markdown(table))
    if options.plot:
        results.plot(table, options.plot)


def _rows(spec: Path, options: argparse.Namespace, scratch: Path) -> Iterator[dict]:
    def folder() -> Path:
        return Path(tempfile.mkdtemp(dir=scratch))

    for level in options.insiders or [None]:
        settings = options.set + ([f"suppression.insiders={level}"] if level else [])
        runs = [product(spec, settings, folder(), options.cap, options.audit) for _ in range(options.repeat)]
        median = sorted(runs, key=lambda run: run.get("seconds", options.cap))[len(runs) // 2]
        yield {"tool": "cellsupp", "insiders": level, **median}
        if options.against and not options.yardstick:
            yield {"tool": "other commit", **product(spec, settings, folder(), options.peer_cap, tree=options.against)}
    if options.peers:
        peers = Peers(spec, options.set, options.peers.absolute())
        for peer in options.only:
            yield {"tool": peer, **peers.run(peer, folder(), options.peer_cap)}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("cases", nargs="+", metavar="CASE", help=f"a spec file, or: {', '.join([*tables.GROUPS, *tables.SHAPES])}")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key of every spec")
    add("--insiders", nargs="+", choices=["none", "exact", "full"], help="a run of the product at each level")
    add("--audit", action="store_true", help="also time `cellsupp audit` on the published file")
    add("--repeat", type=int, default=1, metavar="N", help="report the median of N runs of the product")
    add("--cap", type=float, default=3600, metavar="SECONDS", help="stop the product after this long")
    add("--peers", type=Path, metavar="PYTHON", help="the interpreter that has gconfid and pytauargus")
    add("--only", nargs="+", choices=PEERS, default=list(PEERS), help="the peers to run")
    add("--peer-cap", type=float, default=600, metavar="SECONDS", help="stop a peer after this long")
    add("--against", type=lambda name: Path(name).absolute(), metavar="FOLDER", help="run this checkout too")
    add(
        "--yardstick", type=Path, metavar="SPEC", help="run that checkout on this alone, and give times as ratios to it"
    )
    add("--best-known", type=Path, metavar="CSV", help="the least objectives known, in columns case and value")
    add("--csv", type=Path, metavar="FILE", help="write the results there too, after each row")
    add("--plot", type=Path, metavar="FILE", help="plot time against cells; needs matplotlib")
    add("--no-warm-up", dest="warm_up", action="store_false", help="skip the untimed first run")
    return parser


if __name__ == "__main__":
    main()
