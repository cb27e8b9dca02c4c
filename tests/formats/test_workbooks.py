import datetime
import io
import sys

import openpyxl
import pytest
from format_samples import TABLE, as_xlsx

import gpi_lab as gl

pytestmark = pytest.mark.filterwarnings("error")

HEADER = ["state", "action", "next_state", "probability", "reward"]
ROWS = [
    [0, "stay", 0, 1, 1],
    [0, "go", 1, 0.25, 5],
    [0, "go", 2, 0.75, 1],
    [1, "back", 0, 1, 3],
    [2, "rest", 2, 1, 0],
]


def test_a_sheet_reads_as_its_csv_wherever_it_stands(load, assert_same):
    rows = [["The model"], [], *([None, *row] for row in [HEADER, *ROWS[:2], [], *ROWS[2:]])]
    book = openpyxl.load_workbook(io.BytesIO(as_xlsx(About=[["Each state of a pump"]], Model=rows)))
    book["Model"].merge_cells("B4:B5")
    book["Model"]["E5"] = "25%"
    saved = io.BytesIO()
    book.save(saved)
    assert_same(load(saved.getvalue()), load(TABLE))


def test_a_number_keeps_its_meaning_beside_text_with_decimal_commas(load):
    rows = [HEADER, [0, 0, 0, 1, 1.234], [0, 1, 0, 1, "2,5"]]
    assert load(as_xlsx(Model=rows), decimal=",").rewards.tolist() == [1.234, 2.5]


def test_sheets_are_chosen_by_name(load, assert_same):
    book = as_xlsx(Old=[HEADER, [0, 0, 0, 1, 1]], New=[HEADER, *ROWS])
    with pytest.raises(gl.InvalidModelError, match="'Old', 'New' each hold a table.*sheet='Old'"):
        load(book)
    assert_same(load(book, sheet="New"), load(TABLE))
    with pytest.raises(gl.InvalidModelError, match="no sheet 'Newer'"):
        load(book, sheet="Newer")


def test_rewards_on_a_sheet_of_their_own(load, assert_same):
    moves = [row[:4] for row in [HEADER, *ROWS]]
    gains = [[*row[:3], row[4]] for row in [HEADER, *ROWS]]
    assert_same(load(as_xlsx(Gains=gains, Moves=moves)), load(TABLE))
    book = as_xlsx(Moves=moves, Gains=gains, Fees=[["state", "cost"], [0, 1], [1, 2], [2, 3]])
    with pytest.raises(gl.InvalidModelError, match="rewards="):
        load(book)
    with pytest.warns(gl.ModelWarning, match="not used: 'Gains'"):
        assert load(book, rewards="Fees").rewards.tolist() == [1, 1, 2, 3]
    assert_same(load(book, rewards="Gains", sheet="Moves"), load(TABLE))


def test_a_sheet_for_each_action(load):
    run = [["Running"], [None, "good", "worn"], ["good", 0.75, 0.25], ["worn", None, 1]]
    fix = [["from/to", "worn", "good"], ["worn", 0, 1]]
    gains = [[None, "fix", "run"], ["good", None, 8], ["worn", -5, 2]]
    mdp = load(as_xlsx(run=run, Rewards=gains, fix=fix))
    assert (mdp.action_labels, mdp.rewards.tolist()) == (["run", "run", "fix"], [8, 2, -5])
    assert mdp.transitions.toarray().tolist() == [[0.75, 0.25], [0, 1], [1, 0]]
    with pytest.warns(gl.ModelWarning, match="not used: 'sell'. An action's sheet needs"):
        load(as_xlsx(run=run, Rewards=gains, fix=fix, sell=[fix[0], ["warn", 0, 1]]))
    with pytest.raises(gl.InvalidModelError, match="sheet 'fix', row 2: .*sums to 2"):
        load(as_xlsx(run=run, Rewards=gains, fix=[fix[0], ["worn", 1, 1]]))


@pytest.mark.parametrize("cell", [datetime.date(2024, 1, 4), "=1/4", "#DIV/0!"])
def test_a_cell_without_a_number_is_named_with_its_sheet_and_row(load, cell):
    rows = [["Two\nlines"], HEADER, [0, "go", 0, cell, 5]]
    with pytest.raises(gl.InvalidModelError, match="m.xlsx, sheet 'Model', row 3: The probability"):
        load({"m.xlsx": as_xlsx(Model=rows)})


def test_without_the_extra_the_error_names_it(load, monkeypatch):
    monkeypatch.setattr("gpi_lab.formats.tables.workbook.find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"gpi-lab\[excel\]"):
        load(as_xlsx(Model=[HEADER, *ROWS]))


def test_a_sheet_of_costs_with_a_column_for_each_action_is_minimised(load):
    moves = [HEADER[:4], [0, "walk", 0, 1], [0, "ride", 0, 1]]
    numbers = [["state", "ride", "walk"], [0, 3, 1]]
    assert gl.solve(load(as_xlsx(Moves=moves, Costs=numbers))).actions == ["walk"]
    assert gl.solve(load(as_xlsx(Moves=moves, Rewards=numbers))).actions == ["ride"]


def test_a_sheet_of_settings_is_not_passed_over_in_silence(tmp_path):
    rows = [HEADER, *ROWS]
    (path := tmp_path / "book.xlsx").write_bytes(as_xlsx(Model=rows, Setup=[["sense", "min"]]))
    with pytest.warns(gl.ModelWarning, match="'Setup' seems to hold settings"):
        gl.load(path, discount=0.9)


def test_a_frozen_program_is_not_started_again_to_read_a_workbook(load, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    with pytest.raises(gl.InvalidModelError, match="frozen or embedded"):
        load(as_xlsx(Model=[HEADER, *ROWS]))
