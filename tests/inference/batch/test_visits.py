"""Each series of a batch keeps its visits, and is known by them."""

import numpy as np
import pandas as pd
import pytest

import pymc_gompertz as pg
from pymc_gompertz.data.counts import visits_of
from pymc_gompertz.inference.batch.series import as_batch, fingerprint, generator_for, on_own_step

TABLE = pd.DataFrame(
    {
        "site": list("aaaabbbb"),
        "year": [2002, 2002, 2004, 2006, 2001, 2002, 2003, 2004],
        "gear": ["net", "trap", "net", "trap", "net", "net", "net", "net"],
        "count": [5, 6, 7, 8, 9, 10, 11, 12],
    }
)


def batch_of(table, family="poisson", **options):
    return as_batch(table, family, detection="gear", **options)


def test_a_series_keeps_its_visits_on_its_own_step():
    batch = batch_of(TABLE)
    alone = on_own_step(batch.get(0))[0]
    assert list(alone.time) == [2002, 2004, 2006]
    assert list(visits_of(alone).cell) == [0, 0, 1, 2]
    assert list(visits_of(alone).detection["gear"]) == ["net", "trap", "net", "trap"]
    assert set(visits_of(batch.get(1)).detection["gear"]) == {"net"}


@pytest.mark.parametrize("options", [{}, {"surveys": "self"}])
def test_a_missing_value_rules_out_only_its_series(options):
    batch = batch_of(TABLE.assign(gear=TABLE["gear"].mask(TABLE.index == 5)), **options)
    assert "row 5 has no value of 'gear'" in batch.get(1)
    assert list(visits_of(batch.get(0)).counts) == [5, 6, 7, 8]


def test_a_zero_in_doubt_rules_out_only_its_series():
    batch = batch_of(TABLE.drop(index=6), absent="zero")
    assert "in doubt" in batch.get(0)
    assert list(visits_of(batch.get(1)).counts) == [9, 10, 0, 12]


def test_values_that_only_add_up_to_whole_numbers_are_not_counts():
    batch = batch_of(TABLE.assign(count=[5.5, 6.5, 7, 8, 9, 10, 11, 12]), "auto")
    assert [batch.get(k).kind for k in (0, 1)] == ["index", "count"]


def test_the_hash_and_the_seed_cover_a_series_own_visits():
    def draw(table):
        return generator_for(batch_of(table).get(0), 1).random()

    swapped = TABLE.assign(count=TABLE["count"].to_numpy()[np.r_[1, 0, 2:8]])
    regeared = TABLE.assign(gear=TABLE["gear"].mask(TABLE.index == 2, "trap"))
    assert len({fingerprint(batch_of(x)) for x in (TABLE, TABLE[::-1], swapped, regeared)}) == 3
    assert len({draw(x) for x in (TABLE, swapped, regeared)}) == 3
    assert draw(TABLE.assign(gear=TABLE["gear"].mask(TABLE.index == 5, "boat"))) == draw(TABLE)


def test_fit_many_hands_the_columns_to_the_reader():
    with pytest.raises(pg.DataError, match="no column 'who', given as observer"):
        pg.fit_many(TABLE, detection="gear", observer="who")
    with pytest.raises(pg.DataError, match="detection can be given only with a DataFrame"):
        pg.fit_many([[5, 6, 7]], detection="gear")
