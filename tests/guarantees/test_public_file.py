"""Random publications, attacked by integer programming with only the public file and the classifications."""

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster import ProtectionError, protect
from tests.support import publications
from tests.support.publications import LAYOUTS
from tests.support.sceptic import Sceptic
from tests.support.surveys import seeds

N = 4
SMALL = {"rule": "small_count", "n": N}


def read(publication, public, column="count", floor=1):
    return Sceptic(publication.printed, public, list(publication.codes), column, floor)


def release(layout, seed, rules, mean=4.0, **keys):
    rng = np.random.default_rng(seed)
    publication = layout(rng)
    counts = publication.counts(rng, mean)
    rows, own = publication.as_input(counts)
    return publication, counts, protect(rows, own | {"rules": rules} | keys)


def small_cells(publication, counts, least=1):
    judged = {cell: members for cell, members in publication.judged.items() if members.any()}
    return {cell: members for cell, members in judged.items() if least <= counts @ members < N}


def short_of_their_levels(sceptic, cells, counts):
    """The small counts that cannot be N, or cannot be 1 less although their rows alone would allow it."""
    blind = sceptic.blindfolded()
    return [
        cell
        for cell, members in cells.items()
        if not sceptic.allows(members, least=N)
        or (not sceptic.allows(members, most=counts @ members - 1) and blind.allows(members, most=counts @ members - 1))
    ]


def computed_by_insiders(sceptic, publication, cells, counts):
    """An insider is alone in some cells, and knows those."""
    found, alone = [], [members for members in publication.judged.values() if counts @ members == 1]
    for atom in {int((members * counts).argmax()) for members in alone}:
        theirs = [members for members in alone if members[atom]]
        insider = sceptic.knowing(theirs, [1] * len(theirs), [1] * len(theirs))
        others = {cell: members for cell, members in cells.items() if counts @ members > members[atom]}
        found += [cell for cell, members in others.items() if insider.computes(members, counts @ members)]
    return found


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", seeds(2))
def test_small_counts_reach_their_levels(layout, seed):
    insiders = {"insiders": ["exact", "full"][seed % 2]}
    publication, counts, public = release(layout, seed, [SMALL], mean=2.5, suppression=insiders)
    sceptic, cells = read(publication, public), small_cells(publication, counts)
    assert not short_of_their_levels(sceptic, cells, counts)
    assert not computed_by_insiders(sceptic, publication, cells, counts)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", seeds(1))
def test_with_the_weaker_option_no_small_count_is_computable(layout, seed):
    publication, counts, public = release(layout, seed, [SMALL | {"protection": "exact"}], mean=2.5)
    sceptic, cells = read(publication, public), small_cells(publication, counts)
    assert not [cell for cell, members in cells.items() if sceptic.computes(members, counts @ members)]
    assert not computed_by_insiders(sceptic, publication, cells, counts)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", seeds(1))
def test_hidden_zeros_reach_their_levels_too(layout, seed):
    publication, counts, public = release(layout, seed, [SMALL | {"zeros": True}], mean=2.5)
    # A code is in the file only because some record has it.
    codes = [own[code] for name, own in publication.codes.items() for code in public[name].unique()]
    codes = [] if publication.given_as_cells else codes
    sceptic = read(publication, public, floor=0).knowing(codes, [1] * len(codes), [np.inf] * len(codes))
    assert not short_of_their_levels(sceptic, small_cells(publication, counts, least=0), counts)


def test_the_sceptic_undoes_a_pattern_that_ignores_the_floor():
    undone = 0
    for seed in range(3):
        rules, blind = [SMALL | {"protection": "exact"}], {"counts": False, "suppression": {"insiders": "none"}}
        publication, counts, public = release(publications.two_way, seed, rules, mean=1.5, **blind)
        sceptic, cells = read(publication, public), small_cells(publication, counts)
        undone += sum(sceptic.computes(members, counts @ members) for members in cells.values())
    assert undone


@pytest.mark.parametrize("layout", LAYOUTS)
def test_marked_small_counts_stay_incomputable_or_the_run_is_refused(layout):
    published = 0
    for seed in seeds(2):
        zeros = seed % 2 == 1
        try:
            publication, counts, public = release(
                layout, seed, [SMALL | {"zeros": zeros}], mean=7.0, outputs={"small_mark": f"<{N}"}
            )
        except ProtectionError as refusal:
            assert "small_mark" in str(refusal)
            continue
        sceptic, published = read(publication, public, floor=int(not zeros)), published + 1
        marks = {cell: row["mark"] == f"<{N}" for cell, row in sceptic.rows.items() if row["suppressed"]}
        bounds = [(0, N - 1) if small else (N, np.inf) for small in marks.values()]
        sceptic = sceptic.knowing([publication.printed[cell] for cell in marks], *np.reshape(bounds, (-1, 2)).T)
        cells = small_cells(publication, counts, least=int(not zeros))
        assert not [cell for cell, members in cells.items() if sceptic.computes(members, counts @ members)]
    assert published


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", seeds(2))
def test_no_group_is_known_to_be_all_in_the_sensitive_code(layout, seed):
    margin = seed % 2
    rule = {"rule": "group", "dimension": "kind", "codes": ["kind0"], "margin": margin}
    rng = np.random.default_rng(seed)
    publication = layout(rng)
    counts, inside = publication.counts(rng, 2.0), publication.codes["kind"]["kind0"]
    first = next(iter(publication.codes.values()))
    uniform = first[min(set(first) - {"Total"})]
    counts = np.where(uniform, (counts + 1) * inside, counts + ~inside * (rng.random(len(counts)) < 0.5))
    rows, keys = publication.as_input(counts)
    sceptic = read(publication, protect(rows, keys | {"rules": [rule]}), floor=0)
    judged = publication.judged
    groups = [
        judged[*cell[:-1], "Total"] for cell, members in judged.items() if cell[-1] == "kind0" and counts @ members
    ]
    # Of the suppressed cells, only those outside the code may be zeros.
    filled = [judged[cell] for cell in sceptic.rows if cell[-1] in ("kind0", "Total") and counts @ judged[cell]]
    sceptic = sceptic.knowing(filled, [1] * len(filled), [np.inf] * len(filled))
    assert any(counts @ (members & ~inside) == 0 for members in groups)
    assert all(sceptic.allows(members & ~inside, least=margin + 1) for members in groups)


@pytest.mark.parametrize("layout", [layout for layout in LAYOUTS if layout is not publications.breakdowns])
@pytest.mark.parametrize("seed", seeds(1))
def test_each_of_several_figures_reaches_its_own_levels_and_derived_columns_add_nothing(layout, seed):
    rng = np.random.default_rng(seed)
    publication = layout(rng)
    counts = publication.counts(rng, 5.0)
    rows, keys = publication.as_input(counts)
    rows = rows.assign(**{name: rng.lognormal(4, 1.5, len(rows)).round(1) + 1 for name in ("sales", "wages")})
    values = {"sales": {}, "wages": {}, "firms": {"count": "records", "rules": [SMALL]}}
    derived = {"mean": {"ratio": ["sales", "firms"]}, "percent": {"share": "wages", "of": "kind"}}
    rules = [{"rule": "dominance", "n": 1, "k": 70}]
    public = protect(rows, keys | {"values": values, "derived": derived, "rules": rules})

    assert not short_of_their_levels(read(publication, public, "firms"), small_cells(publication, counts), counts)
    atom = np.repeat(np.arange(len(counts)), counts)
    for name in ("sales", "wages"):
        sceptic = read(publication, public, name, floor=None)
        for members in publication.judged.values():
            own = rows[name][members[atom]]
            if (level := own.max() / 0.7 - own.sum()) > 0:
                assert sceptic.allows(members, least=own.sum() + level)
                assert sceptic.allows(members, most=own.sum() - level)

    others = [name for name in publication.codes if name != "kind"]
    totals = public[others].merge(public[public.kind == "Total"], how="left", on=others).wages.to_numpy()
    np.testing.assert_allclose(public["mean"], public.sales / public.firms.astype(float))
    np.testing.assert_allclose(public.percent, 100 * public.wages / totals)


@pytest.mark.parametrize("seed", seeds(4))
def test_a_count_of_contributors_holds_against_a_reader_who_tries_every_overlap(seed):
    """The unknowns are how many people have each set of diagnoses, in each town."""
    rng = np.random.default_rng(seed)
    kinds = np.array([[bool(bits >> kind & 1) for kind in range(3)] for bits in range(1, 8)] * 3)
    towns = np.repeat(["t0", "t1", "t2"], 7)
    people = rng.poisson(rng.gamma(0.6, np.where(kinds.sum(axis=1) == 1, 5.0, 1.0))) + (np.arange(21) % 7 == 0)
    atom = np.repeat(np.arange(21), people)
    who, kind = kinds[atom].nonzero()
    rows = pd.DataFrame({"who": who, "town": towns[atom][who], "kind": [f"k{number}" for number in kind]})
    keys = {"contributor": "who", "dimensions": {"town": {}, "kind": {}}, "rules": [SMALL]}
    public = protect(rows, keys | {"values": {"people": {"count": "contributors"}}})

    by_kind = {"Total": kinds.any(axis=1)} | {f"k{number}": kinds[:, number] for number in range(3)}
    by_town = {"Total": kinds.any(axis=1)} | {town: towns == town for town in set(towns)}
    printed = {(town, kind): here & there for town, here in by_town.items() for kind, there in by_kind.items()}
    sceptic = Sceptic(printed, public, ["town", "kind"], "people", 1)
    assert all(sceptic.allows(members, least=N) for members in printed.values() if 0 < people @ members < N)


@pytest.mark.parametrize("layout", [publications.two_way, publications.linked])
@pytest.mark.parametrize("seed", seeds(2))
def test_a_public_figure_that_bounds_a_count_does_not_give_it_away(layout, seed):
    rng = np.random.default_rng(seed)
    publication = layout(rng)
    people = publication.counts(rng) + 1
    deaths = rng.binomial(people, 0.6)
    keys = {"values": {"deaths": {"at_most": "people"}, "people": {"public": True}}, "input": {"kind": "cells"}}
    rows = publication.atoms.assign(people=people, deaths=deaths)
    public = protect(rows, publication.keys | keys | {"rules": [SMALL | {"zeros": True}]})
    sceptic = read(publication, public, "deaths", floor=0)
    living = [row["people"] for row in sceptic.rows.values()]
    sceptic = sceptic.knowing([publication.printed[cell] for cell in sceptic.rows], [0] * len(living), living)
    for members in small_cells(publication, deaths, least=0).values():
        assert sceptic.allows(members, least=min(N, people @ members))
        assert not sceptic.computes(members, deaths @ members)


@pytest.mark.parametrize("method", ["h1", "h2", "h3", "h4"])
def test_the_paper_s_methods_know_of_the_floor_and_of_unprinted_cells(method):
    publication, counts, public = release(publications.no_total, 0, [SMALL], mean=5.0, suppression={"method": method})
    assert not short_of_their_levels(read(publication, public), small_cells(publication, counts), counts)


@pytest.mark.parametrize("layout", [publications.two_way, publications.nested_columns, publications.no_total])
@pytest.mark.parametrize("seed", seeds(1))
def test_a_revision_and_the_release_before_it_hold_together(layout, seed, tmp_path):
    """The reader knows that only one atom was revised, and which."""
    rng = np.random.default_rng(seed)
    publication = layout(rng)
    before = publication.counts(rng, 5.0)
    revised = np.arange(len(before)) == before.argmax()
    files = []
    for counts in (before, before + 2 * N * revised):
        rows, keys = publication.as_input(counts)
        keys = keys | {"rules": [SMALL], "outputs": {"republish": "protect"}}
        values = {"count": {"count": "records"}, "x": {"rules": [{"rule": "min_contributors", "n": 2}]}}
        files.append(read(publication, protect(rows.assign(x=1.5), keys | {"values": values}, out=tmp_path)))
    earlier, same = files[0], ~files[0].members[:, revised].any(axis=1)
    sceptic = files[1].knowing([earlier.members[same]], earlier.least[same], earlier.most[same])
    assert not short_of_their_levels(sceptic, small_cells(publication, counts), counts)
