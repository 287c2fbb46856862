import ast
import subprocess
import sys
from pathlib import Path

import sk_jackknife

PACKAGE = Path(sk_jackknife.__file__).parent

BASICS = {"_errors", "_numerics", "_storage", "_design", "_downdate", "_summary"}
DATA = BASICS | {
    "_containers",
    "_sample",
    "_labels",
    "_values",
    "_matching",
    "_dtypes",
    "_widening",
}
MAY_IMPORT = {
    **dict.fromkeys(BASICS, BASICS),
    **dict.fromkeys(DATA - BASICS, DATA),
    **dict.fromkeys(["_deletions", "_schemes", "_planning"], DATA | {"_deletions", "_schemes"}),
    "_statistics": DATA,
    "_likelihood": DATA,
    "_targets": DATA | {"_likelihood", "_statistics"},
    "_engines": DATA | {"_deletions", "_likelihood", "_statistics", "_targets"},
    "_result": DATA,
}


def imports():
    """(importing part, imported part) for the top-level parts of the package."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [a.name for a in node.names]:
                    yield parts[0], name.partition(".")[0]


def test_imports_run_one_way():
    pairs = set(imports())
    assert {(a, b) for a, b in pairs if a in MAY_IMPORT and b not in MAY_IMPORT[a]} == set()
    assert {a for a, b in pairs if b == "_engines"} == {"_driver", "_training"}


def test_extras_are_not_needed():
    script = (
        "import sys\n"
        "for name in ('pandas', 'polars', 'matplotlib', 'tqdm', 'distributed'):\n"
        "    sys.modules[name] = None\n"
        "import sk_jackknife\n"
        "print(sk_jackknife.jackknife([1, 2, 6], lambda x: x.mean(), verbose=1).summary())\n"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "statistic" in run.stdout, run.stderr
