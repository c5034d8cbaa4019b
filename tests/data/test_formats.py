"""Workbooks and encodings."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymc_gompertz as pg
from tests.support.files import CASES, read, workbook

NAN = np.nan

ROWS = [["year", "count"], [2001, 15], [2002, 16], [2003, 17], [2004, 18]]


def rewritten(content, member, old, new):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as source,
        zipfile.ZipFile(out := io.BytesIO(), "w") as copy,
    ):
        assert old in source.read(member).decode()
        for name in source.namelist():
            data = source.read(name)
            copy.writestr(name, data.decode().replace(old, new, 1) if name == member else data)
    return out.getvalue()


def ods(rows):
    pd.DataFrame(rows).to_excel(out := io.BytesIO(), engine="odf", header=False, index=False)
    return out.getvalue()


def test_xls_and_ods():
    old, free = (pg.read_counts(CASES / f"counts.{ending}") for ending in ("xls", "ods"))
    expected = pd.read_excel(CASES / "counts.ods", engine="odf")
    assert_array_equal([old.counts, free.counts], [expected["count"]] * 2)
    assert list(old.time) == list(expected["year"])


def test_a_merged_cell_holds_for_its_range():
    assert (
        pg.read_counts(CASES / "merged_species.xlsx", where={"species": "wren"}).observed.sum() == 6
    )
    rows = [["site", "year", "count"], ["north", 1, 15], [None, 2, 16], [None, 3, 17]]
    cell = '<table:table-cell office:value-type="string" office:string-value="north"'
    merged = rewritten(ods(rows), "content.xml", cell, cell + ' table:number-rows-spanned="3"')
    assert list(read(merged, where={"site": "north"}).counts) == [15, 16, 17]


def test_a_merged_title_is_no_header_and_a_merged_count_warns():
    titled = workbook(lambda book: book["a"].merge_cells("A1:B1"), a=[["Wren count"], *ROWS])
    assert list(read(titled).counts) == [15, 16, 17, 18]
    with pytest.warns(pg.GompertzWarning, match="merged cell.*row 4"):
        data = read(workbook(lambda book: book["a"].merge_cells("B3:B4"), a=ROWS))
    assert list(data.counts) == [15, 16, 16, 18]


def test_a_hidden_sheet_is_read_only_by_name():
    with pytest.raises(pg.DataError, match=r"'Survey'.*formula without a saved result"):
        pg.read_counts(CASES / "hidden_sheet.xlsx")

    def hide(book):
        book["old"].sheet_state = "hidden"

    both = workbook(hide, new=ROWS, old=ROWS[:4])
    assert (read(both).n_times, read(both, sheet="old").n_times) == (4, 3)
    assert "not 'old' (hidden)" in repr(read(both))
    for content, sheet in ((both, 2), (workbook(hide, new=[["About"]], old=ROWS), None)):
        with pytest.raises(pg.DataError, match="hidden"):
            read(content, sheet=sheet)


@pytest.mark.parametrize(
    "rows", [[*ROWS, [2005, "#DIV/0!"]], [*ROWS[:3], [2003, "#REF!"], ROWS[4]]]
)
def test_an_error_is_no_gap(rows):
    with pytest.raises(pg.DataError, match=r"column 'count' is '#"):
        read(workbook(a=rows))


def test_formulas_count_only_with_a_true_result():
    content, sheet = workbook(a=[*ROWS, [2005, "=B5+1"]]), "xl/worksheets/sheet1.xml"
    empty = next(
        x
        for x in ("<v />", "<v/>", "<v></v>")
        if x.encode() in zipfile.ZipFile(io.BytesIO(content)).read(sheet)
    )
    assert read(rewritten(content, sheet, empty, "<v>19</v>")).counts[-1] == 19
    with pytest.raises(pg.DataError, match="B6 is a formula"):
        read(rewritten(content, sheet, empty, "<v>0</v>"))


def test_a_stray_cell_far_away_is_refused_before_memory_is_set_aside():
    far = workbook(lambda book: book["a"].cell(1_000_000, 16_000, "x"), a=ROWS)
    many = '<table:table-row table:number-rows-repeated="900000000">'
    for content in (far, rewritten(ods(ROWS), "content.xml", "<table:table-row>", many)):
        with pytest.raises(pg.DataError, match="limit of 20,000,000 cells"):
            read(content)


def sites(names, encoding):
    rows = "".join(f"{name},{year},15\n" for name in names for year in (1, 2, 3))
    return ("site,year,count\n" + rows).encode(encoding)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("shift_jis", ["北", "南"]),
        ("shift_jis", ["東京", "大阪", "北海道"]),
        ("shift_jis", ["みずうみ", "森A"]),
        ("gbk", ["北京", "上海"]),
        ("gbk", ["鄱阳湖", "洞庭湖", "东"]),
        ("cp1251", ["Лес", "Луг"]),
        ("cp1251", ["озеро Ильмень", "ОКА"]),
        ("euc_kr", ["천수만", "주남저수지"]),
    ],
)
def test_other_scripts_are_read_rightly_with_a_warning(encoding, names):
    with pytest.warns(pg.GompertzWarning, match="encoding="):
        assert set(read(sites(names, encoding)).site) == set(names)
    assert set(read(sites(names, encoding), encoding=encoding).site) == set(names)


def test_western_names_need_no_warning():
    names = ["Ås", "Ærø", "Äänekoski", "Þórsmörk", "Île d’Yeu", "Ö", "5 m²", "east–west", "N°3"]
    assert set(read(sites(names, "cp1252")).site) == set(names)
