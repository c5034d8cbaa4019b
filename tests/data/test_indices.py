"""Reading indices, logs and standard errors."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_gompertz as pg

VALUES, SE = np.array([1.5, 2.25, np.nan, 0.0, 4.0]), np.array([0.3, 0.5, np.nan, 0.1, 1.0])
LONG = "year,index,se\n2001,1.5,0.3\n2002,2.25,0.5\n2004,0,0.1\n2005,4,1\n"
LOG_SE = [np.sqrt(np.log(1 + x**2)) for x in (0.2, 0.5 / 2.25, 0, 0, 0.25)]


def read(text, **options):
    return pg.read_counts(io.StringIO(text), **options)


def test_every_layout_gives_the_same_index_and_errors():
    wide = "id,y2001,y2002,y2004,y2005,se2001,se2002,se2004,se2005\na,1.5,2.25,0,4,.3,.5,.1,1\n"
    for data in (
        pg.CountData(VALUES, kind="index", se=SE),
        pg.CountData(pd.read_csv(io.StringIO(LONG)), kind="index", se="se"),
        read(LONG, kind="index", se="se"),
        read(LONG.replace(",", ";").replace(".", ","), kind="index", se=3),
        read(wide, kind="index", se="se"),
    ):
        for same in (data, pickle.loads(pickle.dumps(data))):
            assert_array_equal(same.counts, VALUES)
            assert_allclose(same.se, LOG_SE)
            assert same.kind == "index" and "Zeros (1) mean less than half" in repr(same)


def test_a_table_of_the_data_reads_back_the_same():
    data = pg.CountData(np.vstack([VALUES, 2 * VALUES]), kind="index", se=SE)
    again = pg.read_counts(data.to_frame(), kind="index", se="se_log", se_scale="log")
    assert_array_equal(again.se, data.se)
    assert_array_equal(again.select(1).se, data.se[1])
    assert again.select(1).kind == "index"


def test_logs_and_their_errors_are_taken_on_the_log_scale():
    data = pg.CountData([-1.0, 0.0, 2.5, -np.inf], kind="log", se=0.2)
    assert_allclose(data.counts, [np.exp(-1), 1, np.exp(2.5), 0])
    assert_array_equal(data.se, 0.2)
    assert "natural logs" in repr(data)


def test_three_decimals_are_not_taken_for_thousands():
    data = read("year,density\n1,250\n2,1.234\n3,310\n4,2.500\n", kind="index")
    assert_array_equal(data.counts, [250, 1.234, 310, 2.5])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,n\n1,2.5\n2,3\n3,4", {}, 'kind="index".*family="lognormal"'),
        (LONG, {"count": "index", "se": "se"}, "are estimates"),
        (LONG, {"kind": "density"}, "kind must be"),
        (LONG, {"kind": "index", "se": "se", "se_scale": "cv"}, "se_scale must be"),
        (LONG.replace("1.5", "-1.5"), {"kind": "index"}, 'row 2.*negative.*kind="log"'),
        (LONG.replace("1.5", "1e90"), {"kind": "index"}, "too large"),
        (LONG.replace("1.5", "-999"), {"kind": "log"}, "too far from 0"),
        (LONG.replace("0.3", "-1"), {"kind": "index", "se": "se"}, "standard error at.*negative"),
        (LONG.replace("se", "se_log"), {"kind": "index", "se": "se_log"}, 'se_scale="log"'),
        (LONG + "2005,3,1", {"kind": "index", "se": "se", "repeats": "sum"}, "cannot be added"),
        ("year,a,b\n1,2.5,1\n2,3,2\n3,4,3", {"kind": "index"}, "the values: 'a', 'b'"),
        ("year,n,se\n1,2.5,10\n2,3,20\n3,4,30", {"kind": "log", "se": "se"}, "too large to be"),
        ("year,n\n1,2.5\n2,2.5\n3,2.5", {"kind": "index"}, "never change"),
    ],
)
def test_what_cannot_be_an_index_is_refused(text, options, message):
    with pytest.raises(pg.DataError, match=message):
        read(text, **options)


def test_doubtful_readings_are_pointed_out():
    assert "'se' looks like a standard error" in repr(read(LONG, kind="index"))
    with pytest.warns(pg.GompertzWarning, match="1 of the values have no standard error"):
        read(LONG.replace("0.3", ""), kind="index", se="se")
    with pytest.warns(pg.GompertzWarning, match='kind="log"'):
        read(LONG.replace("index", "log_n"), kind="index")


def test_an_index_is_never_fitted_as_counts():
    data = pg.CountData([3, 5, 4, 8, 6], kind="index")
    values = {"theta1": 1.5, "theta2": 0.1, "b": -0.5}
    as_counts = pg.CountData(data.counts)
    assert pg.loglik(data, **values, obs_sd=0.2) == pg.loglik(
        as_counts, **values, obs_sd=0.2, family="lognormal"
    )
    for refused in (pg.mcem, pg.moments, lambda x: pg.fit(x, family="poisson")):
        with pytest.raises(pg.ModelError, match="These data are an index"):
            refused(data)


def test_real_indices_are_read(shared):
    skate = pg.read_counts(
        shared / "data/jara_skate_se.csv", site="survey", kind="index", se="se_log", se_scale="log"
    )
    assert skate.n_sites == 4 and 0.153951618 in skate.se
    seals = pg.read_counts(shared / "data/harborSeal.csv", count="*", kind="log")
    assert seals.n_sites == 12 and seals.counts[0, 0] == pytest.approx(1694)
