from datetime import date

import pytest

from pumpwise.config.holidays import Holidays, check_holiday


@pytest.mark.parametrize(
    ("name", "holiday", "workday"),
    [
        ("IT", "2024-04-25", "2023-12-07"),
        ("IT-MI", "2023-12-07", "2023-12-06"),
        ("2024-03-05", "2024-03-05", "2025-03-05"),
        ("12-24", "2031-12-24", "2031-12-23"),
        ("02-29", "2024-02-29", "2023-03-01"),
        ("easter-47", "2025-03-04", "2024-03-04"),
    ],
)
def test_each_way_to_name_holidays(name, holiday, workday):
    assert date.fromisoformat(holiday) in Holidays([name])
    assert date.fromisoformat(workday) not in Holidays([name])


@pytest.mark.parametrize("name", ["XX", "IT-XX", "Italy", "13-01", "2024-02-30", ""])
def test_other_names_are_refused(name):
    with pytest.raises(ValueError, match=f'"{name}"'):
        check_holiday(name)
