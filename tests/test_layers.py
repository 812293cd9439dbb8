"""The code against the table of folders in docs/architecture.md."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import pytest

import passivemor

PACKAGE = Path(passivemor.__file__).parent
PAGE = Path(__file__).parents[1] / "docs" / "architecture.md"
ENTRY_POINTS = {"", "__main__"}
SUPERLU = "engines.solvers.superlu"


def modules(root):
    """Each module's file, by its dotted name within the package."""
    names = {path: path.relative_to(root).with_suffix("").parts for path in root.rglob("*.py")}
    return {".".join(part for part in parts if part != "__init__"): path for path, parts in names.items()}


def imported(node):
    """The dotted names that a statement or a call of import_module may load."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        return [f"{node.module}.{alias.name}" for alias in node.names]
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
        return [argument.value for argument in node.args[:1] if isinstance(argument, ast.Constant)]
    return []


def running(node):
    """The nodes that can run: all but those for type checkers alone."""
    yield node
    for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from running(child)


def import_graph(root):
    """What each module imports, also inside functions. Other packages start with a dot."""
    files, graph = modules(root), {}
    for name, path in files.items():
        graph[name] = set()
        for target in (target for node in running(ast.parse(path.read_text())) for target in imported(node)):
            package, _, inside = target.partition(".")
            while inside and inside not in files:
                inside = inside.rpartition(".")[0]
            graph[name].add(inside if package == "passivemor" else f".{package}")
    return graph


def rows():
    """The table's row for each folder or file."""
    table = PAGE.read_text().split("| under `src/passivemor/` |")[1].split("\n\n")[0].splitlines()[2:]
    return {name: row for row, line in enumerate(table) for name in re.findall(r"`(\w+)", line.split("|")[1])}


def upward_imports(graph, row_of):
    """The imports between folders that do not go to an earlier row."""
    pairs = [(name, target) for name in graph.keys() - ENTRY_POINTS for target in graph[name] if target in graph]
    pairs = [(name, target) for name, target in pairs if target != SUPERLU]
    tops = [(pair, *(name.split(".")[0] for name in pair)) for pair in pairs]
    # The package itself gives the version, and the public names only when they are used.
    return sorted(pair for pair, here, there in tops if there not in ("", here) and row_of[there] >= row_of[here])


def cycle_in(graph):
    try:
        graphlib.TopologicalSorter({name: targets - {""} for name, targets in graph.items()}).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


@pytest.fixture(scope="module")
def graph():
    return import_graph(PACKAGE)


def test_the_table_lists_every_folder(graph):
    assert set(rows()) == {name.split(".")[0] for name in graph} - ENTRY_POINTS


def test_each_folder_imports_only_from_the_rows_above_it(graph):
    assert upward_imports(graph, rows()) == []


def test_no_modules_import_each_other(graph):
    assert cycle_in(graph) is None


def test_only_the_engines_import_petsc(graph):
    users = {name.split(".")[0] for name, targets in graph.items() if targets & {".petsc4py", ".slepc4py"}}
    assert users == {"engines"}


def test_the_module_that_any_folder_may_import_depends_on_none(graph):
    assert {target for target in graph[SUPERLU] if not target.startswith(".")} <= {"errors"}


def test_one_module_calls_superlu():
    calls = re.compile(r"\b(splu|spilu|spsolve|factorized)\b *[(,\n]")
    assert [name for name, path in modules(PACKAGE).items() if calls.search(path.read_text())] == [SUPERLU]


def test_no_two_classes_have_one_name():
    trees = [ast.parse(path.read_text()) for path in modules(PACKAGE).values()]
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_a_cycle_hidden_in_a_function_is_found(tmp_path):
    (tmp_path / "low.py").write_text("def f():\n    from passivemor import high")
    (tmp_path / "high.py").write_text("from passivemor.low import f")
    graph = import_graph(tmp_path)
    assert set(cycle_in(graph)) == {"low", "high"}
    assert upward_imports(graph, {"low": 0, "high": 1}) == [("low", "high")]
