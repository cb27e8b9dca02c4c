"""The gate passes the package that it recorded, and fails one that makes an extra pass."""

import pytest
from click.testing import CliRunner

from asv_bench import gate
from asv_bench.__main__ import main
from gpi_lab.bellman.backup import action_values
from gpi_lab.solvers.auto.route import Route


@pytest.fixture
def run(tmp_path, monkeypatch):
    case = gate._cases()["auto garnet"]
    monkeypatch.setattr(gate, "_cases", lambda: {"auto garnet": case})
    monkeypatch.setattr(gate, "BASELINE", tmp_path / "baseline.json")

    def run(*options):
        result = CliRunner().invoke(main, ["gate", *options], catch_exceptions=False)
        return result.exit_code, result.output.splitlines()[1].partition("garnet")[2].strip()

    return run


def test_one_extra_pass_is_a_regression(run, monkeypatch):
    set_up = Route.__init__

    def wasteful(route, rows, policy, values, *rest):
        action_values(rows, values)
        set_up(route, rows, policy, values, *rest)

    assert run() == (1, "NOT RECORDED")
    run("--renew")
    assert run() == (0, "")
    with monkeypatch.context() as planted:
        planted.setattr(Route, "__init__", wasteful)
        assert run() == (1, "REGRESSION")
        run("--renew")
    assert run() == (0, "improved")
