"""Imports run one way, as the table in docs/architecture.md says."""

import ast
import graphlib
import importlib.util
import re
from pathlib import Path

import gpuhist

ROOT = Path(gpuhist.__file__).parent
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}
del FILES["__init__"], FILES["__main__"]


def layers():
    """The modules and packages in each row of the table, top first."""
    page = (Path(__file__).parent.parent / "docs/architecture.md").read_text("utf-8")
    table = page.partition("| --- | --- |\n")[2].partition("\n\n")[0]
    rows = [re.findall(r"`([\w/]+)(?:\.py)?`", row.split("|")[1]) for row in table.splitlines()]
    return [[name.strip("/").replace("/", ".") for name in row] for row in rows]


def imports(module):
    """Also those inside functions."""
    package = ".".join(["gpuhist", *FILES[module].relative_to(ROOT).parts[:-1]])
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names if source.startswith("gpuhist") else []:
                names = (name.removeprefix("gpuhist.") for name in (f"{source}.{alias.name}", source))
                yield from [name for name in names if name in FILES][:1]


def place(module):
    """Its row, and the most specific entry of the table that covers it."""
    entries = [
        (name, row) for row, names in enumerate(layers()) for name in names if f"{module}.".startswith(f"{name}.")
    ]
    assert entries, f"docs/architecture.md has no row for {module}"
    return max(entries, key=lambda entry: len(entry[0]))


def test_a_part_imports_only_from_rows_below_its_own():
    upward = [(module, other) for module in FILES for other in imports(module) if place(other)[1] < place(module)[1]]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports(module)) - {module} for module in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def test_the_table_names_only_what_exists():
    assert [name for row in layers() for name in row if name not in FILES] == []


def test_dask_code_knows_no_operation():
    words = {word for path in (ROOT / "lazy").glob("*.py") for word in re.findall(r'"(\w+)"', path.read_text("utf-8"))}
    assert words & set(gpuhist.__all__) == set()


def test_each_tuned_file_has_a_portable_one_of_its_name():
    def names(backend):
        return {path.stem for path in (ROOT / "backends" / backend).glob("[!_]*") if path.suffix in ("", ".py")}

    assert names("cpu") - names("portable") == {"simd", "runtime"}
    assert names("cuda") - names("portable") == {"backend", "runtime"}
