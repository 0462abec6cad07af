"""A trial pattern goes out only when a person asks for that."""

import dagster as dg
import pytest

from tests.support.orchestration import STEPS, checks, failure, run, search_config


def try_h2(sales, defs, **options):
    result = run(defs, job="dry_run", run_config=search_config(sales, method="h2"), **options)
    assert result.success, failure(result)
    return result


def test_the_dry_run_checks_but_leaves_the_real_steps_and_publishes_nothing(sales):
    def stored():
        return {path: path.read_bytes() for path in sales.confidential("steps").rglob("*.*")}

    defs = sales.defs()
    assert run(defs, STEPS[:5]).success
    before = stored()
    assert checks(try_h2(sales, defs)) == dict.fromkeys(["additivity", "protection", "share_hidden"], True)
    assert stored() == before != {}
    assert not sales.public().exists()


def test_a_person_publishes_the_latest_pattern_and_automation_the_real_one(sales):
    def published(**options):
        result = run(defs, ["published_table"], **options)
        assert result.success, failure(result)
        return sales.record()["method"]

    defs, automated = sales.defs(), {"dagster/auto_materialize": "true"}
    try_h2(sales, defs)
    assert "missing" in failure(run(defs, ["published_table"], tags=automated))
    assert published() == "h2"
    assert run(defs, STEPS[:5]).success
    assert published() == "auto"
    try_h2(sales, defs)
    assert published(tags=automated) == "auto"
    assert published() == "h2"


def test_a_dry_run_in_the_middle_of_a_real_one_does_not_change_what_it_publishes(sales, instance):
    @dg.success_hook
    def interrupt(context):
        if context.op.name == "sales__cleaned_pattern":
            tried.append(try_h2(sales, sales.defs()))

    tried = []
    assert sales.defs().resolve_job_def("sales_release").with_hooks({interrupt}).execute_in_process().success
    assert tried
    assert sales.record()["method"] == "auto"


@pytest.mark.parametrize("keys", [[None], ["2025-01", "2025-02"]])
def test_an_automation_condition_follows_real_steps_and_never_a_dry_run(sales, instance, keys):
    def requested():
        nonlocal cursor
        tick = dg.evaluate_automation_conditions(defs, instance, cursor=cursor)
        cursor = tick.cursor
        return {step: found for step in STEPS if (found := tick.get_requested_partitions(dg.AssetKey(["sales", step])))}

    partitions = {"partitions_def": dg.StaticPartitionsDefinition(keys), "partition_column": "month"} if keys[0] else {}
    defs, cursor = sales.defs(automation_condition=dg.AutomationCondition.eager(), **partitions), None
    instance.report_runless_asset_event(dg.AssetMaterialization("anything"))
    requested()
    for key in keys:
        try_h2(sales, defs, instance=instance, partition_key=key)
    assert requested() == requested() == {}
    assert run(defs, STEPS[:5], instance=instance, partition_key=keys[0]).success
    assert requested() == {"published_table": {keys[0]}}


def test_a_new_upstream_table_is_still_published_after_a_dry_run(sales, instance):
    @dg.asset
    def firms():
        return sales.rows()

    eager = sales.defs(upstream=firms, automation_condition=dg.AutomationCondition.eager())
    defs = dg.Definitions.merge(dg.Definitions([firms]), eager)
    dg.materialize([firms], instance=instance)
    cursor = dg.evaluate_automation_conditions(defs, instance).cursor
    try_h2(sales, defs, instance=instance)
    tick = dg.evaluate_automation_conditions(defs, instance, cursor=cursor)
    assert tick.total_requested == 0
    dg.materialize([firms], instance=instance)
    tick = dg.evaluate_automation_conditions(defs, instance, cursor=tick.cursor)
    assert all(tick.get_num_requested(dg.AssetKey(["sales", step])) == 1 for step in STEPS)
