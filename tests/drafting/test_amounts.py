"""What `init` makes of a survey's further amounts."""

import numpy as np
import pandas as pd
import pytest
import yaml

from cellsupp_dagster.drafting import draft_spec


@pytest.mark.parametrize(("name", "classes"), [("employees", ["small", "large"]), ("v2", ["0-19", "20+"])])
def test_an_amount_is_no_level_under_its_size_classes(tmp_path, name, classes):
    rng = np.random.default_rng(0)
    heads = rng.integers(1, 40, 400)
    columns = {"size": np.where(heads < 20, *classes), "turnover": rng.lognormal(5, 1, 400).round(1), name: heads}
    pd.DataFrame({"firm": range(400), **columns, "stock": heads * 1.5}).to_csv(tmp_path / "firms.csv", index=False)
    text = draft_spec(tmp_path / "firms.csv", tmp_path)
    assert yaml.safe_load(text)["dimensions"] == {"size": {}}
    assert list(yaml.safe_load(text.replace("# values:", "values:"))["values"]) == ["turnover", name, "stock"]
