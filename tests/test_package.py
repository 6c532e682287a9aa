"""The package as a whole: its public names, the direction of its imports, and its wheel."""

import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import mspi_jax as mspi
from mspi_jax.results import Result

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "mspi_jax"
LAYERS = """version errors limits defaults precision results numerics families bands growth index
engines model calibration fleet plant files analyses figures views cli __main__ __init__""".split()  # noqa: SIM905


def imports(path):
    return [
        node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if hasattr(node, "module")
    ]


def test_the_lazy_names_are_those_that_type_checkers_see():
    stub = {node.names[0].name for node in imports(PACKAGE / "__init__.pyi")}
    assert stub == set(dir(mspi))
    assert all(getattr(mspi, name).__doc__ for name in mspi.__all__)


def test_the_manual_names_everything_public():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    names = [*mspi.__all__, *mspi.bands.__all__, *mspi.figures.__all__]
    assert [name for name in names if f"`{name}" not in manual] == []


def public_callables():
    for module in (mspi, mspi.bands, mspi.figures):
        for name in module.__all__:
            yield name, (public := getattr(module, name))
            for method, member in vars(public).items() if inspect.isclass(public) else ():
                member = getattr(member, "__func__", member)
                if inspect.isfunction(member) and (method == "__call__" or method[0] != "_"):
                    yield f"{name}.{method}", member


def test_docstrings_give_every_argument():
    missing = {}
    for name, public in public_callables():
        # A family's and a link's methods serve those who write a family, and share one docstring.
        owner = getattr(mspi, name.split(".")[0], None)
        if "." in name and inspect.isclass(owner) and issubclass(owner, mspi.Prior | mspi.Link):
            continue
        if inspect.isclass(public) and issubclass(public, Exception | Result):
            continue
        words = set(re.findall(r"`\W*(\w+)", inspect.getdoc(public) or ""))
        arguments = inspect.signature(public).parameters.keys() - {"self", "args", "kwargs"}
        if absent := sorted(each for each in arguments - words if each[0] != "_"):
            missing[name] = absent
    assert missing == {}


def test_analyses_hold_one_public_verb_in_each_file():
    for path in (PACKAGE / "analyses").glob("[a-z]*.py"):
        assert path.stem in mspi.__all__ or path.stem.title().replace("_", "") in mspi.__all__


def test_a_class_name_has_one_meaning():
    texts = (path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"^class ([A-Z]\w*)", text, re.M))
    # Both mixtures are public, as `mspi_jax.Mixture` and `mspi_jax.bands.Mixture`.
    assert [name for name, count in names.items() if count > 1] == ["Mixture"]


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for node in imports(path):
            package, layer, *_ = *node.module.split("."), node.names[0].name
            assert package != "mspi_jax" or LAYERS.index(layer) <= own, (path, node.module)


def test_the_wheel_runs_every_command_from_an_empty_folder(tmp_path):
    source, site, work = (tmp_path / name for name in ("source", "site", "work"))
    shutil.copytree(PACKAGE, source / "mspi_jax")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    work.mkdir()

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site), "XLA_FLAGS": ""}
        done = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    pip, alone = (sys.executable, "-m", "pip"), ("--no-deps", "--no-index")
    run(*pip, "wheel", *alone, "--no-build-isolation", "--wheel-dir", tmp_path, source)
    run(*pip, "install", *alone, "--target", site, *tmp_path.glob("*.whl"))
    assert str(site) in run(sys.executable, "-c", "import mspi_jax; print(mspi_jax.__file__)")
    assert all((site / "mspi_jax" / name).exists() for name in ("py.typed", "__init__.pyi"))

    (work / "log.csv").write_text("time\n1\n4\n9\n20\n")
    for line, expected in {
        "example": "FOTP",
        "example system.csv": "",
        "example plant.xlsx --table plant": "",
        "compare --prior cni": "0.1875",
        "assess system.csv --prior cni --report page.html": "white",
        "update --kind rate --failures 1 --exposure 10 --prior jeffreys": "1.50e-01",
        "calibrate --family conjugate --max-false-positive 0.1 --output p.toml": "within the cap",
        "forecast log.csv --horizon 10": "4 failures",
    }.items():
        assert expected in " ".join(run(site / "bin" / "mspi", *line.split()).split())
