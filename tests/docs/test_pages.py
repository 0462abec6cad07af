"""The README, the tutorials and the recipes, followed as a reader would follow them.

What a fenced block means depends on its language and on the sentence before it:

- after "Save ... as `NAME`:", it is that file;
- `sh` holds commands, which must succeed unless a comment says "exits 1";
- `csv` holds some lines of the last file that the sentence names, and `text` some of what was last printed.
"""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from cellsupp_dagster.cli import main
from tests.support.orchestration import ROOT, call, environment

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
RECIPES = dict(re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", (ROOT / "docs/recipes.md").read_text()))


def blocks(text):
    """Each block's language and content, and the paragraph before it."""
    parts = re.split(r"(?ms)^```(\w*)\n(.*?)^```$", text)
    paragraphs = [prose.strip().rpartition("\n\n")[2] for prose in parts[:-1:3]]
    return list(zip(parts[1::3], parts[2::3], paragraphs, strict=True))


def saved_files(text):
    named = ((re.search(r"(?s)[Ss]ave .* as\s`(\S+)`:$", before), content) for _, content, before in blocks(text))
    return {name[1]: content for name, content in named if name}


@pytest.fixture
def follow(tmp_path, monkeypatch, capfd):
    """Follows a text in a folder that has the examples and the first tutorial's data. Returns each command's output."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data", "data")
    Path("patients.csv").write_text(saved_files((ROOT / "docs/tutorials/counts.md").read_text())["patients.csv"])

    def run(line):
        program, *arguments = shlex.split(line, comments=True)
        if program != "cellsupp":
            return call(program, *arguments, env=environment(tmp_path))
        status, printed = main(arguments), capfd.readouterr()
        assert status == line.endswith("# exits 1"), f"{line}\n{printed.err}"
        return printed.out

    def follow(text):
        files, printed = saved_files(text), []
        for name, content in files.items():
            Path(name).write_text(content)
        for language, content, before in blocks(text):
            if language == "sh":
                printed += map(run, content.splitlines())
            elif language == "text":
                assert content.strip() in printed[-1]
            elif content not in files.values():
                lines = Path(re.findall(r"`(\S+\.csv)`", before)[-1]).read_text().splitlines()
                assert [line for line in content.splitlines() if line not in lines] == []
        for path in re.findall(r"`(releases/\S+\.\w+)`", text):
            assert Path(path).exists()
        return printed

    return follow


def test_the_readme_shows_what_its_spec_gives(follow):
    [picture, _, spec, command, program] = [content for _, content, _ in blocks((ROOT / "README.md").read_text())]
    Path("patients.yaml").write_text(spec)
    follow(f"```sh\n{command}```")
    exec(program, names := {})
    assert names["defs"].resolve_job_def("patients_release")
    pd.testing.assert_frame_equal(names["public"], pd.read_parquet("releases/public/patients.parquet"))

    shown = names["public"].set_index(["district", "age"])["patients"]
    _, _, header, *rows = map(str.split, picture.splitlines())
    before = {(row[0], age): int(entry) for row in rows for age, entry in zip(header[:4], row[1:5], strict=True)}
    after = {(row[5], age): entry for row in rows for age, entry in zip(header[4:], row[6:], strict=True)}
    assert after == {cell: "x" if pd.isna(count) else f"{count:.0f}" for cell, count in shown.items()}
    true = pd.read_csv("patients.csv").pivot_table(
        "patients", "district", "age", "sum", margins=True, margins_name="Total"
    )
    assert before == true.stack().to_dict()


def test_the_tutorial_on_counts(follow):
    assert "(district=North, age=0-17)" in follow((ROOT / "docs/tutorials/counts.md").read_text())[-1]


def test_the_tutorial_on_amounts(follow):
    follow((ROOT / "docs/tutorials/amounts.md").read_text())
    cells = pd.read_parquet("releases/confidential/firms.cells.parquet").set_index(["activity", "location"])
    assert cells.loc[("Mining", "Capital"), ["turnover", "upper"]].tolist() == pytest.approx([16_399, 421], abs=0.5)


def test_each_change_of_the_first_recipe_hides_less(follow):
    drafts = follow(RECIPES["Too much is hidden"])
    first, *others = [sum(map(int, re.search(r"(\d+) primaries, (\d+) sec", draft).groups())) for draft in drafts]
    assert max(others) < first


@pytest.mark.parametrize("recipe", list(RECIPES)[1:])
def test_a_recipe_publishes(follow, recipe):
    follow(RECIPES[recipe])
    [public] = Path("releases/public").glob("*.parquet")
    assert 0 < pd.read_parquet(public)["suppressed"].mean() < 1


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?ms)^```.*?^```$", "", page.read_text()))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:|/)([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
