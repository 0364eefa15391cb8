"""The delay of reports, against a distribution that is known."""

import datetime
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from rabiesjax.base.errors import InputError
from rabiesjax.cases import CaseTable
from rabiesjax.cases.read.timing.delays import share_within
from tests.notices.reading import details_of

FIRST, DAYS = datetime.date(2020, 1, 1), 1827
DELAY = stats.gamma(4, scale=18)


def late_list(monthly, second="report_date", seed=0):
    """Five steady years, as they stand on their last day."""
    random = np.random.default_rng(seed)
    onsets = np.sort(random.integers(DAYS, size=60 * monthly))
    reports = onsets + DELAY.rvs(len(onsets), random_state=random).round().astype(int)
    days = [(FIRST + datetime.timedelta(int(day))).isoformat() for day in range(DAYS)]
    rows = [
        f"C{row},{days[onset]},{days[report]}"
        for row, (onset, report) in enumerate(zip(onsets, reports, strict=True))
        if report < DAYS
    ]
    return "\n".join([f"case_id,onset_date,{second}", *rows])


def test_the_share_that_has_come_in_is_that_of_the_true_delay(read):
    table = read(late_list(100), time="onset_date", end="2024-12")
    ages = [np.arange(start, end) for start, end in ((92, 122), (61, 92), (31, 61), (0, 31))]  # September to December
    assert [share for _, share in table.incomplete[-4:]] == approx([DELAY.cdf(age).mean() for age in ages], abs=0.03)
    assert details_of(table.notes, "late_reports") == [{"periods": len(table.incomplete)}]
    assert CaseTable.from_dict(table.to_dict()).incomplete == table.incomplete


def test_dates_that_a_spreadsheet_wrote_as_numbers_give_the_same(read):
    def serial(date):
        return str((datetime.date.fromisoformat(date[0]) - datetime.date(1899, 12, 30)).days)

    text = late_list(5)
    as_dates = read(text, time="onset_date").incomplete
    assert as_dates and read(re.sub(r"\d{4}-\d\d-\d\d", serial, text), time="onset_date").incomplete == as_dates


def test_one_mistyped_year_does_not_hide_the_delay(read):
    text = late_list(10)
    rows = text.splitlines()
    rows[5] = rows[5].rsplit(",", 1)[0] + ",2026-06-01"
    clean, slipped = (np.array(read(each, time="onset_date").incomplete) for each in (text, "\n".join(rows)))
    assert slipped == approx(clean, abs=0.005)


def test_months_of_silence_after_the_last_report_are_complete(read):
    table = read(late_list(10), time="onset_date", end="2026-06")
    assert min(time for time, _ in table.incomplete) > 2025.9


def test_a_date_of_report_that_many_rows_lack_is_asked_about(read):
    rows = late_list(10).splitlines()[1:]
    rows[::6] = [row.rsplit(",", 1)[0] + "," for row in rows[::6]]
    for header in ("id,onset,date_result", "id,onset,received"):  # The second has no word that marks it as a header.
        text = "\n".join([header, *rows])
        assert details_of(read(text, time="onset").notes, "second_date_unclear")
    assert read(text, reported_on="received").incomplete


def test_short_records_do_not_shorten_the_delay():
    """Only short delays can show in recent cases, so their plain distribution is far out."""
    random = np.random.default_rng(1)
    delays, ages = random.geometric(1 / 10, 40_000) - 1, random.integers(60, size=40_000)
    seen = delays <= ages
    true = stats.geom.cdf(11, 1 / 10) / stats.geom.cdf(60, 1 / 10)
    assert share_within(delays[seen], ages[seen])[10] == approx(true, abs=0.02)
    assert np.mean(delays[seen] <= 10) > true + 0.05


@given(st.lists(st.integers(0, 30), min_size=1))
def test_old_cases_give_the_plain_distribution(delays):
    expected = stats.ecdf(delays).cdf.evaluate(np.arange(max(delays) + 1))
    assert share_within(np.array(delays), np.full(len(delays), 99)) == approx(expected)


def test_a_second_date_of_unknown_meaning_is_asked_about(read):
    text = late_list(10, "seen_again")
    table = read(text, time="onset_date")
    assert not table.incomplete
    assert [details["column"] for details in details_of(table.notes, "second_date_unclear")] == ["seen_again"]
    assert read(text, time="onset_date", reported_on="seen_again").incomplete
    settled = read(text, time="onset_date", reported_on="none")
    assert not settled.incomplete and not details_of(settled.notes, "second_date_unclear")


def test_the_user_can_say_how_complete_the_last_periods_are(read):
    table = read("year,dogs|2020,9|2021,8|2022,3", complete=[0.9, "30%"])
    assert table.incomplete == ((2021, 0.9), (2022, 0.3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"complete": [0]}, "above 0"),
        ({"complete": [0.3, 0.9]}, "rises"),
        ({"complete": [90]}, "up to 1"),
        ({"complete": [0.9, 0.5, 0.2]}, "more shares than"),
        ({"reported_on": "dogs"}, "line list"),
    ],
)
def test_what_cannot_be_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read("year,dogs|2020,9|2021,8", **options)
