"""Periods that a remark marks as covered only in part."""

import pytest

from rabiesjax.cases import read_cases, read_groups


@pytest.fixture
def save(tmp_path):
    def save(text):
        (tmp_path / "counts.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "counts.csv"

    return save


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("month,cases|2025-01,12|2025-02 (final),10|2025-03 (to 3rd),1", "period_partial"),
        ("month,cases|2025-01,12|2025-02,10|2025-03*,1|* au 15 mars", "period_partial"),
        ("year,month,cases|2025,Jan,12|2025,Feb,10|2025,Mar (parcial),1", "period_partial"),
        ("species,2025-01,2025-02,2025-03 (1-15)|cases,12,10,1", "period_partial"),
        ("quarter,cases|2024-Q2,12|2024-Q3,10|2024-Q4 (Oct only),1", "period_partial"),
        ("week,cases|2025-W01,12|2025-W02,10|2025-W03 (2 days),1", "period_partial"),
        ("year,cases|2022 (Jan-Dec),12|2023 (Jan-Dec),10|2024 (Jan-May),1", "part_of_year"),
        ("year,cases|2022,12|2023,10|2024 (hasta SE 20),1", "part_of_year"),
    ],
)
def test_a_part_of_a_period_is_left_out(save, text, code):
    table = read_cases(save(text))
    assert table.observed("cases")[2].tolist() == [12, 10]
    assert [one.code for one in table.doubts] == [code]


@pytest.mark.parametrize(
    "text",
    [
        "month,cases|2025-01,12|2025-02 (note 1),10|2025-03 (provisional),1",
        "week,cases|2025-W02 (6-12 Jan),12|2025-W03 (13-19 Jan),10|2025-W04 (20-26 Jan),1",
        "year,cases|2022,12|2023,10|2024*,1|* as of 15 March 2025",
    ],
)
def test_other_remarks_leave_a_period_whole(save, text):
    table = read_cases(save(text))
    assert (table["cases"].tolist(), list(table.doubts)) == ([12, 10, 1], [])


def test_a_star_without_a_footnote_is_kept_and_doubted(save):
    table = read_cases(save("month,cases|2025-01,12|2025-02,10|2025-03*,1"))
    assert table["cases"].tolist() == [12, 10, 1]
    assert [one.code for one in table.doubts] == ["period_partial"]


def test_years_that_are_all_marked_are_kept_and_doubted(save):
    table = read_cases(save("year,cases|2022 (Jan-May),12|2023 (Jan-May),10|2024 (Jan-May),1"))
    assert table["cases"].tolist() == [12, 10, 1]
    assert {one.code for one in table.doubts} == {"part_of_year"}


def test_a_place_without_a_row_gets_no_zero_for_a_part_of_a_month(save):
    text = "month,district,cases|2025-01,A,4|2025-01,B,3|2025-02,A,2|2025-02,B,1|2025-03 (to 3rd),A,1"
    tables = read_groups(save(text), "district", absent="zero")
    assert [table.observed("cases")[2].tolist() for table in tables.values()] == [[4, 2], [3, 1]]
