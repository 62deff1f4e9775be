"""Imports point down the layers of docs/architecture.md, never up or sideways."""

import re
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "sknet"
LAYERS = [
    {"_base"},
    {"_simd"},
    {"_input"},
    {"_spaces"},
    {"_nets"},
    {"_search", "_pairs"},
    {"_algorithms"},
    {"_estimators"},
    {"dask", "plot", "__init__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
IMPORT = re.compile(r"(?m)^\s*(?:from|c?import) +(\.+\w*|sknet(?:\.\w+)?)\b")


def forbidden(home, text):
    """Return what `text` imports that its layer may not, relative imports too."""
    names = {name.removeprefix("sknet.") for name in IMPORT.findall(text)} - {home}
    return {name for name in names if HEIGHT.get(name, len(LAYERS)) >= HEIGHT[home]}


def test_imports_point_down():
    files = [
        f for f in SOURCE.rglob("*") if f.suffix in (".py", ".pyi", ".pyx", ".pxd")
    ]
    assert len(files) > 100
    for file in files:
        home = Path(file.relative_to(SOURCE).parts[0]).stem
        assert not forbidden(home, file.read_text("utf-8")), file


def test_the_files_of_a_compiled_module_are_all_included_and_share_no_name():
    """Cython lets a later function, class or constant replace an earlier one."""
    wholes = list(SOURCE.rglob("_compiled.pyx"))
    assert wholes
    for whole in wholes:
        parts = sorted(set(whole.parent.glob("*.pyx")) - {whole})
        included = re.findall(r'include "(.*)"', whole.read_text("utf-8"))
        assert sorted(included) == [part.name for part in parts]
        names = [name for part in parts for name in defined(part.read_text("utf-8"))]
        assert len(names) == len(set(names)), whole


def defined(text):
    targets = re.findall(r"(?m)^(\w+(?:, \w+)*) = ", text)
    constants = [name for names in targets for name in names.split(", ")]
    return re.findall(r"(?m)^(?:def|class) (\w+)", text) + constants


@pytest.mark.parametrize(
    ("home", "line"),
    [
        ("_nets", "from sknet._search._index import Index"),
        ("_pairs", "    from sknet._search._compiled cimport Collector"),
        ("_spaces", "import sknet"),
        ("_nets", "from .._search import _index"),
    ],
)
def test_a_wrong_import_is_caught(home, line):
    assert forbidden(home, line)
