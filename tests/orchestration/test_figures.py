"""What Dagster shows of a release with several figures."""

import pandas as pd

from tests.support.orchestration import Example, event_log, failure, figures, lineage, run

PLANTED = {"turnover": 73_914_628, "employees": 58_260_417, "investment": 91_537_046}
SETTINGS = [
    "outputs.excel=false",
    "values.investment.publish=false",
    "values.turnover.shadow=investment",
    "values.firms={count: contributors}",
    "dimensions.size.labels={0-9: Small, 10-49: Medium, 50+: Large}",
    "dimensions.location.unprinted=[region]",
    "tables=[[location, size], [activity]]",
]


def test_schema_lineage_and_preview_follow_every_figure_and_show_no_hidden_value(tmp_path, instance, capfd):
    survey = Example(tmp_path, "survey")
    alone = {"firm": "S9999", "activity": "Food", "region": "Centre", "district": "Annex", "size": "0-9", "weight": 1}
    pd.concat([survey.rows(), pd.DataFrame([alone | PLANTED])]).to_csv(survey.input, index=False)
    result = run(survey.defs(settings=SETTINGS), instance=instance)
    assert result.success, failure(result)

    sources = lineage(survey, result)
    assert "investment" not in sources
    assert sources["size_label"] == {"size"}
    assert {"turnover", "employees", "weight"} <= sources["turnover_per_head"]
    assert sources["suppressed"] == {"firm", "weight", *PLANTED}

    shown, public = figures(result, "published_table"), pd.read_parquet(survey.public())
    assert shown["dagster/row_count"] == shown["cells"] == len(public)
    assert shown["primaries"] + shown["secondaries"] == public["suppressed"].sum()
    header, _, *rows = shown["preview"].replace("\\", "").splitlines()[2:]
    assert header == f"| {' | '.join(public)} |"
    assert "| Total | Annex | 0-9 | Small |  |  |  |  | True |" in rows

    seen = "\n".join([event_log(instance), *capfd.readouterr()]).replace(",", "").replace("\\", "")
    assert [name for name, value in PLANTED.items() if str(value) in seen] == []
