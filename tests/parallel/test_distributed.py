"""Systems that no rank holds whole. Each program runs once on two ranks and once on three, for all its tests."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# Open MPI must be allowed that, and MPICH's waiting ranks must leave their core to the others.
MORE_RANKS_THAN_CORES = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
}


def run_on(mpiexec, ranks, folder, program, *arguments):
    # mpi4py's runner ends all ranks if one raises.
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "mpi4py", str(program), *arguments]
    run = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | MORE_RANKS_THAN_CORES,
        capture_output=True,
        text=True,
        timeout=600,
        stdin=subprocess.DEVNULL,
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.fixture(scope="module", params=[2, 3])
def read(request, mpiexec, tmp_path_factory):
    return json.loads(run_on(mpiexec, request.param, tmp_path_factory.mktemp("reading"), HERE / "reading_program.py"))


@pytest.fixture(scope="module", params=[2, 3])
def seen(request, mpiexec, tmp_path_factory):
    parts = ["components", "spellings", "misfits", "binary_files", "reductions", "matrix_free", "forms", "layouts"]
    return json.loads(run_on(mpiexec, request.param, tmp_path_factory.mktemp("rows"), HERE / "rows_program.py", *parts))


def agreed(answers):
    assert all(answer == answers[0] for answer in answers)
    return answers[0]


def test_every_rank_gets_the_order_the_notices_or_the_error_of_one_rank(read):
    for name, ranks in read.items():
        assert agreed([rank["on ranks"] for rank in ranks]) == ranks[0]["on one"], name


def test_the_parts_give_the_response_of_one_rank_and_even_shares(read):
    for name, ranks in read.items():
        if "error" not in ranks[0]["on one"]:
            assert ranks[0]["response"] < 1e-12, name
            assert ranks[0]["asymmetry"] == 0 or name == "controlled", name
            rows = [rank["rows"] for rank in ranks]
            assert sum(rows) == ranks[0]["on one"]["order"] and max(rows) - min(rows) <= 1, name


def test_the_states_are_numbered_as_on_one_rank(read):
    for name in ("mesh", "admittance", "continued", "included", "shorts", "coupled", "windows"):
        assert read[name][0]["matrices"] < 1e-15, name


def test_only_what_needs_the_whole_file_is_read_by_rank_0(read):
    alone = {name for name, ranks in read.items() if ranks[0]["alone"]}
    assert alone == {"controlled", "instances", "backslash", "device", "compressed"}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bad value", "line 144: Rbad: cannot read"),
        ("bad directive", "line 143: there is no directive"),
        ("too small", r"Rbad \(deck.sp, line 143\)"),
        ("no inductor", "line 143: K1: there is no inductor Lq"),
        ("no node", "did you mean p3"),
    ],
)
def test_an_error_in_the_last_part_names_its_line(read, name, words):
    assert re.search(words, read[name][-1]["on ranks"]["error"])


def test_components_across_ranks_are_scipys(seen):
    assert all(agreed(seen["components"]))


def test_each_rank_keeps_its_rows_of_matrices_and_files(seen):
    assert all(agreed(seen["spellings"])) and all(agreed(seen["binary_files"]))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("rows", r"on rank \d, shapes do not fit: B is"),
        ("ports", r"the number of ports is 2 on rank 0, but 1 on rank \d"),
        ("D", "D is .* on rank 0, but"),
        ("E", r"on rank \d, shapes do not fit: E is"),
        ("no E", "E is given on rank 0, but missing"),
        ("NaN", r"on rank \d, A has NaN in row 37, column 1"),
        ("unassembled", "A is not assembled"),
        ("missing", "the system is distributed on rank 0, but whole or missing"),
        ("other ranks", r"distributed over \d ranks, but comm has 1"),
        ("band", "band .* on rank 0, but"),
        ("files", "path is .*False.sp.* on rank 0, but"),
        ("whole", "needs the whole system"),
    ],
)
def test_parts_that_do_not_fit_end_all_ranks_with_one_message(seen, name, words):
    assert re.search(words, agreed([rank[name] for rank in seen["misfits"]]))


@pytest.mark.parametrize("method", ["auto", "zeros"])
def test_rows_reduce_without_being_gathered_and_the_basis_rebuilds_the_states(seen, method):
    result = agreed(seen["reductions"])[method]
    assert result["ranks"] == len(seen["reductions"]) and result["has own rows"]
    assert result["error"] <= 1e-4 and result["states"] < 1e-2


def test_active_rows_are_refused_by_their_own_solves(seen):
    assert agreed(seen["reductions"])["active"].startswith("the input is not passive")


def test_operators_on_rows_reduce_and_a_useless_solver_is_named(seen):
    result = agreed(seen["matrix_free"])
    assert max(result["operators"], result["matrices"]) <= 1e-4
    assert "solver does not converge" in result["useless"]


def test_rows_are_put_in_their_energy_form(seen):
    found = agreed(seen["forms"])
    assert found["shown"] and not any(found[f"{name} shown"] for name in ("signs", "divided", "negated"))
    assert found["signs"] == 0 and found["divided"] < 1e-13
    assert found["chain"] <= 1e-4 and found["chain's states"] < 0.1 and "gathered" in found["notices"][-1]


@pytest.mark.parametrize(
    ("name", "way", "crossings"),
    [
        ("grid", "equal blocks", 0.04),
        ("ladder", "first neighbours", 0.01),
        ("shuffled", "PT-Scotch", 0.04),
        ("plain", "first neighbours", 0.7),
    ],
)
def test_the_states_are_divided_in_the_cheapest_way_that_cuts_well(seen, name, way, crossings):
    for rank in seen["layouts"]:
        layout = rank[name]
        assert 0.9 < layout["share"] <= 1.05 and layout["residual"] < 1e-11 and layout["asymmetry"] == 0
        if way != "PT-Scotch" or rank["has PT-Scotch"]:
            assert way in layout["way"] and layout["crossings"] < crossings


def test_the_typical_rate_does_not_depend_on_the_ranks(seen):
    assert agreed([rank["rate"] for rank in seen["layouts"]]) == pytest.approx(1)


def test_the_finite_element_example_conserves_heat(mpiexec, tmp_path):
    printed = run_on(mpiexec, 2, tmp_path, HERE.parents[1] / "examples" / "finite_elements.py", "12")
    hottest, at_sink = map(float, re.findall(r"by ([\d.]+) K", printed))
    # Four watts leave through 4 mm² at 2e4 W/(m² K).
    assert at_sink == pytest.approx(50, rel=0.02) and hottest > at_sink and (tmp_path / "die.npz").exists()
