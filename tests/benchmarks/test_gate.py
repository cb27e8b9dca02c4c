"""The gate passes the package as it is, and fails one that makes an extra pass."""

import pytest
from click.testing import CliRunner

from asv_bench import gate
from asv_bench.__main__ import main
from gpi_lab.bellman.backup import action_values
from gpi_lab.solvers.auto.route import Route


@pytest.mark.parametrize("is_planted", [False, True])
def test_one_extra_pass_is_a_regression(monkeypatch, is_planted):
    case, set_up = gate._cases()["auto garnet"], Route.__init__
    monkeypatch.setattr(gate, "_cases", lambda: {"auto garnet": case})

    def wasteful(route, rows, policy, values, *rest):
        action_values(rows, values)
        set_up(route, rows, policy, values, *rest)

    if is_planted:
        monkeypatch.setattr(Route, "__init__", wasteful)
    result = CliRunner().invoke(main, ["gate"], catch_exceptions=False)
    assert (result.exit_code, "REGRESSION" in result.output) == (is_planted, is_planted)
