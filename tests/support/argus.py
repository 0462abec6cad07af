"""A small tau-Argus job of each kind, as the files' text."""

from __future__ import annotations

from pathlib import Path

from cellsupp_dagster.interop.argus import import_job
from cellsupp_dagster.spec import load_spec
from tests.support.files import put

MICRODATA = {
    "Job.arb": """\
// A job from another machine
<LOGBOOK> "C:\\work\\log.txt"
<OPENMICRODATA> "C:\\work\\FIRMS.asc"
<OPENMETADATA> "C:\\work\\firms.rda"
<SPECIFYTABLE> "Region""Activity"|"turnover"||
<SAFETYRULE> P(15,100,1)|P(0,0,0)|NK(1,80)|NK(0,0)|
             FREQ(3,30)|MAN(25)  // by hand
<READMICRODATA>
<APRIORI> "firms.hst",1,";",0,1
<SUPPRESS> MOD(1,5,1,1,0)
<WRITETABLE> (1,3,AS+,"C:\\work\\out.txt")
""",
    "firms.rda": """\
Region 1 2 "99"
  <RECODEABLE>
  <HIERARCHICAL>
  <HIERCODELIST> "C:\\work\\region.hrc"
  <HIERLEADSTRING> "#"
Activity 3 3
  <RECODEABLE> <TOTCODE> "T"
  <HIERARCHICAL> <HIERLEVELS> 2 1 0
Turnover 6 7 9999999
  <NUMERIC>
  <DECIMALS> 1
Weight 13 4
  <WEIGHT>
Group 17 2
  <HOLDING>
""",
    "region.hrc": " N\n# 1\n# 2\n S\n# 3\n",
    "firms.hst": " 3;011;u\n",
    "firms.asc": "".join(
        f"{region:>2}{activity}{100 + 7 * at + 13 * copy:7.1f} 1.5{at * 2 + copy // 2:2}\n"
        for at, (region, activity) in enumerate((r, a) for r in "123" for a in ("011", "012", "021"))
        for copy in range(1 if at == 0 else 4)
    ),
}

TABLE = {
    "Job.arb": """\
<OPENTABLEDATA> "table.tab"
<OPENMETADATA> "table.rda"
<SPECIFYTABLE> "Row""Column"|"Amount"||
<SAFETYRULE> MAN(30)
<READTABLE> 1
<SUPPRESS> MOD(1,5,0,0,0)
""",
    "table.rda": """\
<SEPARATOR> ";"
<SAFE> "s"
<UNSAFE> "u"
<PROTECT> "p"
Row "99"
  <RECODABLE>
Column
  <RECODEABLE>
Amount
  <NUMERIC>
Firms
  <FREQUENCY>
State
  <STATUS>
Down
  <NUMERIC> <LOWERPL>
Up
  <NUMERIC> <UPPERPL>
""",
    "table.tab": """\
"a";"x";100;5;u;10;20
"a";"y";200;5;p;0.01;0.01
"a";"z";300;5;s;0.01;0.01
"b";"x";400;5;s;0.01;0.01
"b";"y";500;5;s;0.01;0.01
"b";"z";600;5;u;0;0
"c";"x";-;0;p;0;0
""",
}

JJ = """\
0
9
0 20 20 u 0 1000 5 5 0
1 30 30 s 0 1000 0 0 0
2 50 50 s 0 1000 0 0 0
3 40 40 s 0 1000 0 0 0
4 10 10 s 0 1000 0 0 0
5 50 50 s 0 1000 0 0 0
6 60 60 s 0 1000 0 0 0
7 40 40 s 0 1000 0 0 0
8 100 100 s 0 1000 0 0 0
6
0 3 : 2 (-1) 0 (1) 1 (1)
0 3 : 5 (-1) 3 (1) 4 (1)
0 3 : 8 (-1) 6 (1) 7 (1)
0.0 3 : 6 (-1) 0 (1) 3 (1)
0 3 : 7 (-1) 1 (1) 4 (1)
0 3 : 8 (-1) 2 (1) 5 (1)
"""


def write_job(folder: Path, files: dict[str, str], *changes: tuple[str, str]) -> Path:
    """The job's files with Windows line ends, after replacing some text in them."""
    for old, _ in changes:
        assert any(old in text for text in files.values()), old
    for name, text in files.items():
        for old, new in changes:
            text = text.replace(old, new)
        put(folder / name, text.replace("\n", "\r\n"))
    return folder / "Job.arb"


def imported(tmp_path, *changes, files=MICRODATA):
    """The first spec, and the remarks."""
    result = import_job(write_job(tmp_path, files, *changes))
    return load_spec(result.spec), "\n".join(result.remarks)
