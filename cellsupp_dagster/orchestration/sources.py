"""The user's own assets that a release comes after."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from cellsupp_dagster.errors import SpecError

AssetLike = str | Sequence[str] | dg.AssetKey | dg.AssetsDefinition | dg.AssetSpec


def asset_key(asset: AssetLike) -> dg.AssetKey:
    if isinstance(asset, dg.AssetKey):
        return asset
    if isinstance(asset, dg.AssetsDefinition | dg.AssetSpec):
        return asset.key
    return dg.AssetKey.from_user_string(asset) if isinstance(asset, str) else dg.AssetKey(asset)


def dep_keys(deps: Sequence[AssetLike]) -> tuple[dg.AssetKey, ...]:
    """A definition of several assets, such as a dbt project, stands for them all."""
    if isinstance(deps, str):
        raise SpecError(f'deps is a list of assets: ["{deps}"].')
    groups = (dep.keys if isinstance(dep, dg.AssetsDefinition) else [asset_key(dep)] for dep in deps)
    return tuple(sorted({key for group in groups for key in group}))


def as_input(upstream: AssetLike | dg.AssetIn) -> dg.AssetIn:
    """Ask the asset's IO manager for the class that the asset returns or, where that is unknown, for its default."""
    if isinstance(upstream, dg.AssetIn):
        if upstream.key is None:
            raise SpecError("The AssetIn given as upstream needs a key.")
        return upstream
    key, returned = asset_key(upstream), Any
    if isinstance(upstream, dg.AssetsDefinition) and upstream.is_executable:
        output = upstream.node_def.output_def_named(upstream.get_output_name_for_asset_key(key))
        returned = output.dagster_type.typing_type
    is_class = isinstance(returned, type) and returned is not type(None)
    return dg.AssetIn(key, dagster_type=returned if is_class else Any)
