import re
from pathlib import Path


def test_the_small_table_of_the_internals_page_prints_what_the_page_says(capsys):
    page = (Path(__file__).parents[2] / "docs/internals.md").read_text()
    program, printed = re.findall(r"(?ms)^```(?:python|text)\n(.*?)^```$", page)
    exec(program, {})
    assert capsys.readouterr().out == printed
