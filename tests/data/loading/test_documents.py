import pytest

from wearplan.data.loading.documents import parse_toml, parse_value, set_value
from wearplan.data.loading.linked_files import LinkedFiles, take_table_options
from wearplan.formulations.core.errors import CaseError, KeyFault


@pytest.mark.parametrize("part", ["a.", '"a" . ', "'a.b'.", '"\\"".'])
@pytest.mark.parametrize("line", ["{}z = 1", "[{}z]", "[[ {}z ]]", "x = {{ {}z = 1 }}", "x = [{{y = 1, {}z = 1}}]"])
def test_a_key_of_very_many_parts_is_refused(part, line):
    assert parse_toml("b = 1\n" + line.format(part * 20), "case.toml")["b"] == 1
    with pytest.raises(CaseError, match="line 2: a key has more than the limit of 32 dotted parts"):
        parse_toml("b = 1\n" + line.format(part * 40_000), "case.toml")


def test_a_setting_has_the_same_limit():
    key = "a." * 40_000 + "z"
    assert parse_value(f"{{{key} = 1}}") == f"{{{key} = 1}}"
    with pytest.raises(CaseError, match="limit of 32 dotted parts"):
        set_value({}, key, 1)


def test_a_long_list_of_decimals_is_no_key():
    assert parse_toml(f"x = [{'1.5,' * 500}]", "case.toml") == {"x": [1.5] * 500}


@pytest.mark.parametrize("typed", [r"data\new.xlsx", r"data\trucks.csv", r"my\fleet\buses\register.csv"])
def test_a_backslash_that_became_an_escape_is_pointed_out(tmp_path, typed):
    with pytest.raises(KeyFault, match="a backslash is an escape") as error:
        LinkedFiles(tmp_path).path("assets", parse_toml(f'assets = "{typed}"', "case.toml")["assets"])
    assert typed in str(error.value)


@pytest.mark.parametrize("key", ["hidden_rows", "date_order", "decimal", "encoding"])
def test_a_wrong_table_option_is_refused(key):
    with pytest.raises(KeyFault, match="must be"):
        take_table_options({key: True}, "assets.")
