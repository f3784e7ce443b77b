"""Small versions of ``python -m bench.paper`` and ``python -m bench.adaptive``."""

import math

import pytest

from bench import adaptive, paper


def disagreements(cells, count):
    cells = list(cells)
    assert len(cells) == count
    return [cell for cell in cells if not cell.agrees]


def four_errors(samples):
    return 4 * math.sqrt(0.05 * 0.95 / samples)


def test_table_1():
    assert not disagreements(paper.table1(), 273)


def test_efficiency_columns_of_tables_2_and_3():
    assert not disagreements(paper.efficiency_columns(), 144)


def test_rejection_rates_of_tables_2_and_3():
    rows = [row for row in paper.read("tables2_3.csv") if row["l"] in ("0", "2")]
    plain, simulated = paper.rejection_rates(rows, paper.CRITICAL_VALUES, samples=500)
    assert not disagreements(plain, 144)
    assert not disagreements(simulated, 80)


def test_a_disagreement_is_marked(capsys):
    cells = [paper.Cell("row", "a", 0.5, 0.52, 0.01), paper.Cell("row", "b", 0.5, 0.505, 0.01)]
    assert "1 of 2 agree" in paper.show("Table", cells, 3)
    assert "0.500 (0.520)*" in capsys.readouterr().out
    assert not paper.Cell("row", "a", 1.0, math.nan, 0.01).agrees


@pytest.mark.parametrize("density", ["gaussian", "t5", "t2", "t0.5"])
def test_adaptive_score_holds_its_level_and_keeps_up_with_the_best(density):
    null = adaptive.rates_by_score("scale", density, 0, 1000)
    assert null["adaptive"] == pytest.approx(0.05, abs=four_errors(1000))
    rates = adaptive.rates_by_score("scale", density, 2, 1000)
    assert rates["adaptive"] >= max(rates.values()) - 0.04


def test_separate_kurtosis_holds_its_level_under_unequal_tails():
    levels = adaptive.levels_under_unequal_tails(4000, 2000)
    assert levels["separate"] == pytest.approx(0.05, abs=four_errors(2000))
    assert levels["common"] > 0.05 + four_errors(2000)
