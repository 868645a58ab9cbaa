"""The rules of docs/architecture.md that the import contracts do not check themselves."""

import configparser
import re

from command import ROOT

from fdinverse.results.data import ShownData
from fdinverse.results.findings import Found
from fdinverse.statement.data import Data
from fdinverse.statement.penalties import Constraints
from fdinverse.statement.unknown import Sought

SOURCES = [path for name in ("adaptivity", "fdinverse") for path in (ROOT / name).rglob("*.py")]
INSIDES = re.compile(
    r"(import|from) (pyop2|FIAT|finat)\b"
    r"|\.(dat|dof_dset|cell_set|node_set|cell_node_list|cell_node_map|cell_closure|finat_element)\b"
)


def family(base):
    return [base, *(x for child in base.__subclasses__() for x in family(child))]


def files_with(pattern):
    return {x.relative_to(ROOT).as_posix() for x in SOURCES if re.search(pattern, x.read_text())}


def test_the_diagram_shows_the_contracts():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    contracts = (config[f"importlinter:contract:{name}"] for name in ("layers", "adaptivity"))
    layers = [line for contract in contracts for line in contract["layers"].strip().splitlines()]
    page = (ROOT / "docs" / "architecture.md").read_text()
    (diagram,) = re.findall(r"^```text\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert re.findall(r"^│ (\w+(?: \| \w+)*)", diagram, re.MULTILINE) == layers


def test_one_file_of_each_package_reaches_into_pyop2_and_fiat():
    assert files_with(INSIDES) == {
        "adaptivity/mesh/internals.py",
        "fdinverse/geometry/internals.py",
    }


def test_no_name_is_imported_for_its_type_alone():
    assert not files_with("TYPE_CHECKING")


def test_runs_pictures_and_output_ask_for_no_kind():
    """They loop over findings, or dispatch on a class, so that a new kind needs no edit there."""
    kinds = "|".join(
        x.__name__ for base in (Constraints, Sought, Data, Found, ShownData) for x in family(base)
    )
    own = r"unknown|dipoles|sources|coefficient|stations|rows|extent|penalty|kind|name"
    asking = re.compile(
        rf"(isinstance|issubclass|hasattr)\(.*\b({kinds})\b"
        rf"|\b(result|problem|snapshot|data|penalty|sought)\.({own})\b ?(is|==|!=|in) "
        rf"|\bif (not )?(result|problem|snapshot)\.({own})\b|\bDIRACS\b"
    )
    folders = "fdinverse/run/", "fdinverse/plots/", "fdinverse/files/output/"
    assert not [name for name in files_with(asking) if name.startswith(folders)]
    assert "fdinverse/studies/degree.py" in files_with(asking)


def test_the_tests_mirror_the_layout():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    packages = {path.parent.name for path in (ROOT / "fdinverse").glob("*/__init__.py")}
    assert folders == packages - {"results", "inversions", "unknowns"} | {"adaptivity"}


def test_the_source_cites_equations_that_exist():
    numbered = re.findall(r" {2}\((\d+)\)$", (ROOT / "docs" / "certificate.md").read_text(), re.M)
    cited = {x for path in SOURCES for x in re.findall(r"[Ee]q\. \((\d+)\)", path.read_text())}
    assert numbered == [str(n + 1) for n in range(len(numbered))] and {"1"} < cited <= {*numbered}
