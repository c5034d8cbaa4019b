"""Whatever the damage, the reader gives a valid CountData or a DataError."""

import io
import os
import random

import numpy as np
import pytest

import pymc_gompertz as pg

pytestmark = pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")

ROUNDS = int(os.environ.get("DAMAGED_TABLES", "150"))
TABLES = [
    ("year,count\n1990,12\n1991,7\n1992,NA\n1993,0\n1994,31\n1995,4", {}),
    ("1990,12\n1991,7\n1993,0\n1994,31\n1995,4", {}),
    ("count\n12\n7\n0\n31", {}),
    ("season,n\n1998/99,3\n1999/00,4\n2000/01,5\n2002/03,1", {}),
    ("date,n\n2001-01-15,3\n2001-02-15,4\n2001-03-15,5\n2001-05-15,1", {}),
    ("date,n\n14/05/2001 08:00,3\n20/05/2002 09:00,4\n11/05/2003 07:30,5", {"repeats": "sum"}),
    ("year,month,n\n2001,1,3\n2001,2,4\n2001,3,5\n2001,5,1", {"time": ["year", "month"]}),
    ("site,y2000,y2001,y2002,x\na,1,2,3,1\nb,4,,0,2\nc,0,0,0,5", {"covariates": "x"}),
    ("year,a,b\n2000,1,4\n2001,2,\n2002,3,0", {"count": "*", "missing": [999, "x"]}),
    (
        "site,year,count,hours,rain\na,1,3,2,.1\na,2,5,1.5,.2\na,3,4,1,.3\nb,1,0,1,.1\nb,3,2,2,.3",
        {"effort": "hours", "covariates": "rain", "where": {"site": ["a", "b"]}},
    ),
]
DEBRIS = [
    *("", " ", "NA", "-", "#", '"', "'", ",", ";", "\t", "\n", "\0", "\ufeff", "é", "٣", "x"),
    *("-1", "2.5", "1,234", "1.000", "1e999", "1e-999", "9" * 30, "inf", "0", "999", "19990"),
    *("2001-02-30", "0001-01-01", "9999-12-31", "2001-01-15 25:61", "1998/99", "2001-W99"),
    *("2001Q1", "May 2001", "y1", "Total", "year", "count", "site", "#N/A", "=1+1", "1e14"),
]


def damage(text, rng):
    rows = [line.split(",") for line in text.split("\n")]
    for _ in range(rng.randint(1, 3)):
        row = rng.choice(rows)
        k = rng.randrange(len(row))
        match rng.randrange(7):
            case 0 | 1:
                row[k] = rng.choice(DEBRIS)
            case 2:
                row[k] += rng.choice(DEBRIS)
            case 3:
                row[k : k + 1] = rng.choice([[row[k]] * 2, [] if row[1:] else row])
            case 4:
                rows.insert(rng.randrange(len(rows)), rng.choice([row[:], rng.sample(DEBRIS, 2)]))
            case 5:
                rng.shuffle(rows)
            case 6:
                fill = rng.choice(DEBRIS)
                rows[1:] = [[*r[:k], fill, *r[k + 1 :]] for r in rows[1:]]
    text = "\n".join(map(rng.choice(",,;\t ").join, rows))
    content = bytearray(text.encode(rng.choice(["utf-8"] * 4 + ["utf-16", "cp1252"]), "replace"))
    if rng.random() < 0.15:
        content[rng.randrange(len(content))] = rng.randrange(256)
    return bytes(content[: rng.randrange(len(content))] if rng.random() < 0.1 else content)


@pytest.mark.parametrize("table", range(len(TABLES)))
def test_damaged_tables(table):
    text, options = TABLES[table]
    rng, accepted = random.Random(table), 0
    for _ in range(ROUNDS):
        content = damage(text, rng)
        try:
            data = pg.read_counts(io.BytesIO(content), **options)
        except pg.DataError:
            continue
        except Exception as error:
            error.add_note(repr(content))
            raise
        accepted += 1
        counts = data.counts[data.observed]
        assert ((counts >= 0) & (counts % 1 == 0)).all(), content
        assert (np.isfinite(data.effort) & (data.effort > 0)).all(), content
        again = pg.CountData(data.counts, time=data.time, site=data.site)
        assert list(again.time) == list(data.time), content
        assert data.future_times(1)[0] not in data.time, content
    assert 0 < accepted < ROUNDS
