from dataclasses import replace

import pytest

from wearplan.data.publications import published_values
from wearplan.formulations.continuous.preventive.problem import Maintenance
from wearplan.runners.studies.reproduction import reproduce


def test_every_figure_matches_or_differs_for_a_reason_that_holds(wearplan):
    ran = wearplan("reproduce", "--json")
    verdicts = {(row["paper"], row["table"], row["row"], row["column"]): row["verdict"] for row in ran.json}
    assert (ran.status, set(verdicts.values())) == (0, {"matches", "differs"})
    assert {key[0] for key in verdicts} == {"soemadi", "pascual-ortega", "jung", "kim"}
    assert sum(verdict == "differs" for key, verdict in verdicts.items() if key[3] == "plan") == 3
    assert all((verdict == "differs") == key[3].startswith("B") for key, verdict in verdicts.items() if key[0] == "kim")


def test_a_fault_in_the_product_does_not_hide_behind_a_known_reason(wearplan, monkeypatch):
    real = Maintenance.share_kept
    monkeypatch.setattr(Maintenance, "share_kept", lambda self, level: real(self, level) * (1.01 if level == 5 else 1))
    ran = wearplan("reproduce", "kim")
    assert ran.status == 1
    assert "for no known reason" in ran.out


@pytest.mark.parametrize("paper", ["soemadi", "jung", "pascual"])
def test_a_figure_that_its_reason_does_not_explain_fails(paper):
    figure = next(each for each in published_values(paper) if each.imitation and each.quantity == "objective")
    assert [each.verdict for each in reproduce([replace(figure, printed="1.2345")])] == ["unexplained"]


def test_a_paper_with_no_table_is_bad_input(wearplan):
    assert wearplan("reproduce", "yeo-yuan").status == 2
