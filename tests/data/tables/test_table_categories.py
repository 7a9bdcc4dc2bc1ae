from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wearplan.data import CaseError
from wearplan.data.tables import TableOptions, read_frame, read_table

NAMES = st.builds(
    str.__add__, st.sampled_from(["", "pumpwork", "pumpworks-north-", "x" * 31]), st.text("ab0é", max_size=3)
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(st.lists(NAMES, min_size=1, max_size=30))
def test_categories_are_the_distinct_cells_in_order_of_appearance(write, names):
    table = read_table(write("t.csv", "age,id\n" + "".join(f"1,{name}\n" for name in names)), ["id", "age"])
    codes, labels = table.categories("id")
    assert (labels.tolist(), labels[codes].tolist()) == (list(dict.fromkeys(names)), names)


def test_a_dataframe_is_read_by_its_types_and_its_text_as_in_a_file():
    frame = pd.DataFrame({"ID": [7.0, None], "Age": [1.25, None], "Cost": ["1.250,5 €", " "], "Bad": [1, np.inf]})
    table = read_frame(frame, ["id"], TableOptions())
    assert table.text("id").tolist() == ["7", ""]
    np.testing.assert_equal([table.numbers("age"), table.numbers("cost")], [[1.25, np.nan], [1250.5, np.nan]])
    with pytest.raises(CaseError, match='the DataFrame, row 1, column Bad: "inf" is not a number'):
        table.numbers("bad")


@pytest.mark.parametrize("dtype", ["timedelta64[s]", "timedelta64[ns]", object])
def test_a_dataframe_may_hold_durations(dtype):
    frame = pd.DataFrame({"age": pd.Series([timedelta(hours=200.5), None, timedelta(minutes=6)], dtype=dtype)})
    table = read_frame(frame, ["age"], TableOptions())
    np.testing.assert_equal(table.numbers("age", duration_unit="hours"), [200.5, np.nan, 0.1])


def test_object_columns_are_read_cell_by_cell():
    columns = {
        "age": [1.125, "1.125", Decimal("2.250"), np.float32(0.5), 3, pd.NA],
        "id": [1, True, "A ", ["x"], 2.0, None],
        "date": [date(2021, 3, 4), pd.Timestamp(2021, 3, 5), "2021-03-06", np.datetime64("2021-03-07"), pd.NaT, None],
    }
    table = read_frame(pd.DataFrame(columns, dtype=object), ["id"], TableOptions(decimal=","))
    np.testing.assert_equal(table.numbers("age"), [1.125, 1125, 2.25, 0.5, 3, np.nan])
    assert table.text("id").tolist() == ["1", "True", "A", "['x']", "2", ""]
    assert [day and day.day for day in table.dates("date").tolist()] == [4, 5, 6, 7, None, None]
