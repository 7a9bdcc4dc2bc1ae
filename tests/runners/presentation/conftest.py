import pytest

from wearplan.data import read_case

_FLEET = """problem = "fleet"
assets = "assets.csv"
periods = 4
by_age.operating_cost = [10, 30, 60, 100, 150, 210, 280]
replacement.price = 50
limits.replacements = 2
constraints = [{ name = "$y$ <b>", actions = ["R"], at_most = 3 }]
"""


@pytest.fixture
def names():
    return ["=1+1", "<script>", "$x$", "Überlauf 1/2"]


@pytest.fixture
def small_fleet(write, names):
    """Four machines of ages 0 to 3, of which two may be replaced in a period."""
    write("assets.csv", "id,initial_age\n" + "".join(f"{name},{age}\n" for age, name in enumerate(names)))
    return read_case(write("small.toml", _FLEET))
