import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import chaoslab as cl
from chaoslab.cli.commands import COMMANDS
from chaoslab.cli.main import execute


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        assert execute(shlex.split(line)) == code
        return capsys.readouterr()

    return run


def test_help_loads_no_numerical_library():
    script = "import sys; from chaoslab.cli.main import execute; execute(['--help']); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "Exit codes" in output
    assert not {"jax", "numpy", "xarray", "matplotlib"} & set(output.split())


@pytest.mark.parametrize("name", [command.__name__ for command in COMMANDS if command.__name__ not in ("map", "plot")])
def test_the_examples_in_the_help_work(run, tmp_path, name):
    examples = re.findall(rf"^ +chaoslab ({name} .*)", run(f"{name} --help").out, re.MULTILINE)
    assert examples
    for example in examples:
        output = run(example).out
        assert example.split()[1] in output
        assert all((tmp_path / file).stat().st_size for file in re.findall(r"\S+\.(?:png|csv)", example))


def test_map_writes_a_dataset_and_a_figure(run, tmp_path):
    output = run("map henon --set b=-0.1:0.3:5")
    assert re.search(r"simd(.|\n)*chaotic(.|\n)*henon-map.nc\n.*henon-map.png", output.out)
    assert "remaining" in output.err
    assert "\x1b" not in output.out + output.err
    assert_allclose(xr.load_dataset(tmp_path / "henon-map.nc").b, np.linspace(-0.1, 0.3, 5))
    run("plot henon-map.nc --kind regime -o regimes.pdf")
    assert (tmp_path / "regimes.pdf").read_bytes().startswith(b"%PDF")


def test_the_verdict_in_words_and_in_json(run):
    assert re.search(r"exponent 1: \+0\.(89|9[01])\d* \+/- 0\.0(.|\n)*Verdict: chaotic", run("lyapunov lorenz").out)
    data = json.loads(run("lyapunov logistic --set r=2,2.5 --start x=0.5 --json").out)
    assert data["exponents"] == [["-Infinity"], [pytest.approx(np.log(0.5))]]
    assert data["regime"] == ["equilibrium"] * 2
    assert [system["name"] for system in json.loads(run("systems --json").out)] == list(cl.catalogue())
    assert run("--version").out == f"chaoslab {cl.__version__}\n"


def test_workers(run):
    data = json.loads(run("lyapunov logistic --set r=2.5,2.75 --workers 1 --json").out)
    assert_allclose(data["exponents"], np.log([[0.5], [0.75]]), atol=1e-6)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("lyapunov lorentz", "Did you mean 'lorenz'"),
        ("lyapunov lorenz --set rho=nan", "NaN"),
        ("lyapunov lorenz --set rho=0:1:0", "empty"),
        ("lyapunov lorenz --set rho=0:1", "lo:hi:count"),
        ("lyapunov lorenz --set rho=2*14", "not a number"),
        ("lyapunov lorenz --set rho=1 --set rho=2", "twice"),
        ("lyapunov lorenz --tmie 5", "--time"),
        ("map ali-ahmad -o nowhere/map.nc", "Cannot write"),
        ("map ali-ahmad --plot mine.png", "--overwrite"),
        ("map ali-ahmad -o map.txt", ".nc"),
        ("map logistic", "two swept values"),
        ("plot mine.png", "not a chaoslab result"),
    ],
)
def test_bad_input_ends_with_a_remedy(run, tmp_path, line, words):
    (tmp_path / "mine.png").write_text("mine")
    output = run(line, code=2)
    assert words in output.err
    assert not output.out
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
