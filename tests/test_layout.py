"""How the packages depend on each other, and how their compiled code is cached."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

from agents import Recipe
from ofdma_cli import options
from ofdma_cli.sweep import ALGORITHMS
from ofdma_env import capacity, evaluation

ROOT = Path(__file__).parents[1]
LAYERS = ["ofdma_env", "baselines", "agents", "ofdma_cli"]


def python(program, cwd=ROOT):
    command = [sys.executable, "-c", program]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=True)


def imports_of(package):
    """What each module imports, at its top or inside a function."""
    graph = {}
    for path in (ROOT / package).rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                inner = f"{node.module}.{alias.name}"
                is_module = (ROOT / f"{inner.replace('.', '/')}.py").exists()
                graph[name].add(inner if is_module else node.module)
    return graph


@pytest.mark.parametrize("layer", range(len(LAYERS)))
def test_imports_point_only_to_lower_layers_and_make_no_cycle(layer):
    order = graphlib.TopologicalSorter(imports_of(LAYERS[layer])).static_order()
    imported = {module.partition(".")[0] for module in order}
    assert "ofdma_env" in imported
    assert imported.isdisjoint(LAYERS[layer + 1 :])


def test_what_the_command_restates_to_start_quickly_is_true():
    assert (options.EPISODES, options.WARMUP) == (evaluation.EPISODES, evaluation.WARMUP_FRAMES)
    assert options.QOS_SHARE == capacity.QOS_SHARE
    assert list(ALGORITHMS) == Recipe.model_json_schema()["properties"]["algorithm"]["enum"]


@pytest.mark.parametrize(
    ("package", "heavy"),
    [("baselines", {"torch", "matplotlib", "pandas"}), ("ofdma_cli", {"torch", "numba"})],
)
def test_importing_stays_light(package, heavy):
    loaded = python(f"import sys, {package}; print(*sys.modules)").stdout.split()
    assert heavy.isdisjoint(loaded)


def test_the_environment_works_beside_a_users_own_baselines_and_agents(tmp_path):
    for name in ("baselines", "agents"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    program = (
        "import gymnasium as gym; env = gym.make('ofdma_env:OFDMA-v0'); env.reset(seed=0);"
        "print(env.step(env.action_space.sample())[1])"
    )
    assert float(python(program, tmp_path).stdout) > 0


def test_compiling_is_announced_once_and_an_edit_to_a_kernel_elsewhere_is_noticed(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    (package / "__init__.py").write_text(
        "from ofdma_env.compiled.jit import entry\nfrom toy.inner import number\n"
        "@entry\ndef outer():\n    return number()\n"
    )

    def run(number):
        (package / "inner.py").write_text(
            f"from ofdma_env.compiled.jit import kernel\n@kernel\ndef number(): return {number}"
        )
        result = python("import toy; print(toy.outer())", tmp_path)
        return int(result.stdout), "compiling" in result.stderr

    assert [run(1), run(1), run(22)] == [(1, True), (1, False), (22, True)]
    assert len(list(package.rglob("*.nbc"))) == 1
