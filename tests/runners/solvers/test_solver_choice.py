"""The analyst's solver: by name or as an object, with its options and its log."""

import io
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pytest import approx

from wearplan.data import CaseError
from wearplan.runners import compare, evaluate, report, sensitivity, solve, sweep, warranty


def needs(name, *, program=None, module=None):
    is_there = shutil.which(program) if program else find_spec(module)
    return pytest.param(name, marks=pytest.mark.skipif(not is_there, reason=f"no {program or module}"))


CBC, GLPK = needs("cbc", program="cbc"), needs("glpk", program="glpsol")
GUROBI = [needs(name, module="gurobipy") for name in ("gurobi", "gurobi_direct", "gurobi_persistent")]
CPLEX = [needs(name, module="cplex") for name in ("cplex_direct", "cplex_persistent")]
XPRESS = needs("xpress", module="xpress")
LINEAR = ["highs", "scip_direct", CBC, GLPK, *GUROBI, *CPLEX, XPRESS]
with_cbc = pytest.mark.skipif(not shutil.which("cbc"), reason="no cbc")
pytestmark = pytest.mark.filterwarnings("ignore:Using the Community license")


@pytest.fixture(scope="module")
def optimum():
    return approx(solve("horizon", method="dp").objective, rel=1e-12)


@pytest.mark.parametrize("name", LINEAR)
def test_a_name_and_an_object_give_the_optimum_and_print_nothing(name, optimum, capfd):
    for solver in (name, pyo.SolverFactory(name)):
        capfd.readouterr()
        result = solve("horizon", solver=solver)
        assert (result.method, result.status, result.objective) == ("milp", "optimal", optimum)
        assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewSolverFactory])
def test_an_objects_options_are_used_and_it_is_left_as_it_was(factory, optimum):
    solver, log = factory("highs"), io.StringIO()
    solver.config.solver_options["simplex_iteration_limit"] = 0
    solver.config.solver_options["presolve"] = "off"
    before = solver.config.value()
    solve("horizon", solver=solver, solver_log=log)
    assert "Iteration limit reached" in log.getvalue()
    assert solver.config.value() == before
    log = io.StringIO()
    overridden = solve("horizon", solver=solver, solver_options={"simplex_iteration_limit": 10**6}, solver_log=log)
    assert overridden.objective == optimum
    assert "Iteration limit reached" not in log.getvalue()


@with_cbc
def test_a_legacy_objects_options_and_executable_are_used(tmp_path):
    (program := tmp_path / "my-cbc").symlink_to(shutil.which("cbc"))
    solver, log = pyo.SolverFactory("cbc", executable=str(program)), io.StringIO()
    solver.options["cuts"] = "off"
    solve("horizon", solver=solver, solver_log=log, time_limit=50)
    command = next(line for line in log.getvalue().splitlines() if line.startswith("command line"))
    assert all(part in command for part in ("my-cbc", "-cuts off", "-timeMode elapsed"))


def test_every_runner_takes_an_object_with_options_and_a_log():
    for runner in (
        lambda **how: compare("horizon", runs=100, **how),
        lambda **how: evaluate("horizon", solve("horizon").decisions, **how),
        lambda **how: report("horizon", runs=100, **how),
        lambda **how: sensitivity("horizon", keys=["repair.cost"], regret=0.5, **how),
        lambda **how: sweep("horizon", {"repair.cost": [100, 110, 120, 130]}, **how),
        lambda **how: warranty("horizon", 3, **how),
    ):
        log = io.StringIO()
        runner(
            solver=NewSolverFactory("highs"), solver_options={"simplex_strategy": 4, "presolve": "off"}, solver_log=log
        )
        assert "primal simplex" in log.getvalue()


def test_a_sweeps_workers_take_an_object_and_share_a_log_file(tmp_path):
    how = {"solver": pyo.SolverFactory("highs"), "workers": 2}
    table = sweep("horizon", {"repair.cost": [100, 110]}, solver_log=tmp_path / "a.log", out=tmp_path / "a.csv", **how)
    assert list(table["status"]) == ["optimal"] * 2
    assert (tmp_path / "a.log").read_text().count("Optimal") == 2
    with pytest.raises(CaseError, match="cannot write to a stream"):
        sweep("horizon", {"repair.cost": [100, 110]}, solver_log=io.StringIO(), **how)


@pytest.mark.parametrize("name", [None, *LINEAR])
def test_a_misspelt_option_is_an_error(name):
    with pytest.raises(CaseError, match="does not take the option presolv3=1"):
        solve("horizon", solver=name, solver_options={"presolv3": 1})


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"solver_options": {"presolve": "perhaps"}}, "presolve=perhaps"),
        ({"solver_options": {"mip_abs_gap": 5}}, "scaled objective"),
        ({"solver_options": ["presolve"]}, "is a mapping"),
        ({"solver": 3}, "a name or an object"),
        ({"solver_log": io.BytesIO()}, "text stream"),
        ({"solver_log": "nowhere/solver.log"}, "no folder"),
        ({"solver_log": True, "method": "dp"}, "no use for a solver"),
    ],
)
def test_a_bad_choice_is_refused(how, message):
    with pytest.raises(CaseError, match=message):
        solve("horizon", **how)


def test_the_log_is_appended_to_its_file_and_never_to_an_input(write):
    log = write("solver.log", "earlier\n")
    solve("horizon", solver="scip", solver_log=log)
    assert log.read_text().startswith("earlier\n")
    assert "SCIP Status" in log.read_text()
    keys = ['assets = "assets.txt"', "periods = 2", "replacement.price = 9", "by_age.operating_cost = [1, 2, 3, 4]"]
    case = write("case.toml", "\n".join(['problem = "fleet"', *keys]))
    assets = write("assets.txt", "id,initial_age\na,1\n")
    with pytest.raises(CaseError, match="this is an input"):
        solve(case, solver_log=assets)
    assert assets.read_text() == "id,initial_age\na,1\n"


def run_process(*arguments, before=""):
    program = f"{before}\nfrom wearplan.runners.cli import main\nmain()"
    return subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("name", ["highs", "scip", CBC])
def test_the_commands_log_goes_to_standard_error_beside_its_json(name, optimum):
    done = run_process("solve", "horizon", "--json", "--solver", name, "--solver-log")
    assert json.loads(done.stdout)["objective"] == optimum
    assert name in done.stderr.lower()


def test_the_command_reads_each_option(wearplan):
    options = ["--solver-option", "simplex_strategy=4", "--solver-option", "presolve=off"]
    assert "primal simplex" in wearplan("solve", "horizon", *options, "--solver-log").err
    misspelt = wearplan("solve", "horizon", *options, "--solver-option", "presolv=off")
    assert (misspelt.status, 'Did you mean "presolve"?' in " ".join(misspelt.err.split())) == (2, True)
    assert "KEY=VALUE" in wearplan("solve", "horizon", "--solver-option", "presolve").err


@with_cbc
@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
def test_cbc_with_no_room_for_its_files_gets_a_clear_message():
    no_room = (
        "import resource, sys; sys.dont_write_bytecode = True; resource.setrlimit(resource.RLIMIT_FSIZE, (900, 900))"
    )
    done = run_process("solve", "horizon", "--solver", "cbc", before=no_room)
    assert done.returncode == 2
    assert "cbc needs temporary files" in done.stderr


@with_cbc
@pytest.mark.skipif(sys.platform == "win32", reason="runs a shell script")
def test_a_solution_that_cbc_cut_short_is_not_believed(write):
    cut = 'for last; do :; done\ncase $last in *.soln) kept=$(head -n 150 "$last"); echo "$kept" > "$last";; esac'
    program = write("cut-cbc", f'#!/bin/sh\ncbc "$@"\n{cut}\n')
    program.chmod(0o755)
    with pytest.raises(CaseError, match="its solution was cut short"):
        solve("horizon", solver=pyo.SolverFactory("cbc", executable=str(program)))


@pytest.mark.parametrize("name", [CBC, GLPK])
@pytest.mark.parametrize("example", ["economic_life", "condition"])
def test_a_solver_that_prints_few_digits_gives_the_exact_policy(example, name):
    result = solve(example, solver=name, gap=0)
    assert (result.status, result.objective) == ("optimal", approx(solve(example).objective, rel=1e-11))


@pytest.mark.parametrize("name", [*GUROBI, *CPLEX, XPRESS])
def test_an_interface_that_takes_no_nonlinear_model_names_one_that_does(name):
    with pytest.raises(CaseError, match=r"takes only linear.*Name the solver (\w+),") as refusal:
        solve("post_warranty", solver=name)
    other = str(refusal.value).partition("Name the solver ")[2].partition(",")[0]
    assert solve("post_warranty", solver=other).objective == approx(solve("post_warranty").objective)


@pytest.mark.parametrize("name", [needs("gurobi_direct_minlp", module="gurobipy")])
def test_gurobi_solves_the_model_that_its_presolve_may_call_infeasible(name):
    assert solve("repair_level", solver=name).objective == approx(356.823, abs=1e-3)


def test_threads_get_the_answers_of_one_thread(optimum):
    with ThreadPoolExecutor(4) as pool:
        objectives = list(
            pool.map(lambda name: solve("horizon", solver=name).objective, ["highs", "highs", "scip"] * 8)
        )
    assert objectives == [optimum] * 24
