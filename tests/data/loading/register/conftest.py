import pytest

from wearplan.data import read_case

# Age t brings 0.3 (2t + 1) failures, so a machine of age 6 that is kept costs a sum that is easy to write down.
SHARED = """problem = "fleet"
periods = 5
start_year = 2027
discount_rate = 0.04
failures = { law = "power", alpha = 0.3, beta = 2 }
repair.cost = 900
replacement.price = 30000
replacement.resale = { first_year = 0.7, decline = 0.18 }
assets.table = "register.csv"
"""


@pytest.fixture
def read(write):
    """Reads a register with more lines of TOML, and with overrides."""

    def read_with(table, more="", change=None):
        write("register.csv", table)
        return read_case(write("fleet.toml", SHARED + more), change)

    return read_with
