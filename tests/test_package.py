import ast
import graphlib
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import mmw_gym

PACKAGE = Path(mmw_gym.__file__).parent
RELEASED = Path(__file__).parents[2] / "shared" / "released" / "check.py"
# Each part may import only those before it.
LAYERS = [
    *("_version", "_checks", "_option", "_files", "_source", "_jit", "_channel", "_io", "_radio"),
    *("_link", "tracking", "_envs", "policies", "rl", "_evaluation", "_studies", "_cli"),
    "__main__",
]
PUBLIC = {
    "mmw_gym": {
        *("Paths", "Pattern", "Pilots", "Radio", "Report", "Settings", "Trace", "Window"),
        *("__version__", "evaluate", "from_deepmimo", "from_sionna", "load_trace"),
        *("Array", "Sweeps", "load_sweeps", "Beams", "channels"),
    },
    "mmw_gym.policies": {
        "Grid",
        "Policy",
        "Rival",
        "Unsuitable",
        "make_policy",
        "option",
        "tuned_options",
    },
    "mmw_gym.rl": {
        "Agent",
        "as_policy",
        "assisted",
        "from_pilots",
        "from_powers",
        "own_beams",
        "to_sb3",
    },
    "mmw_gym.tracking": {"AdaptiveTracker", "Ekf", "NoncoherentTracker", "find_paths"},
}


def python(code, cwd, **env):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=cwd, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_pinned(name):
    module = importlib.import_module(name)
    assert set(module.__all__) == PUBLIC[name]
    assert all(hasattr(module, public) for public in module.__all__)


def test_every_other_module_is_private():
    parts = [file.relative_to(PACKAGE).parts for file in PACKAGE.rglob("*.py")]
    public = {part[0] for part in parts if not part[0].startswith("_")}
    assert public == {"policies", "rl", "tracking"}
    assert not [part for part in parts if part[0] in public and not part[1].startswith("_")]


def test_imports_point_one_way():
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        used = {name.split(".")[1] for name in imports(file) if name.startswith("mmw_gym.")}
        used -= PUBLIC["mmw_gym"] if layer in ("policies", "_cli") else set()  # as users do
        assert used <= set(LAYERS[: LAYERS.index(layer) + 1]), file


def import_graph():
    def name(file):
        return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)

    files = {name(file).removesuffix(".__init__"): file for file in PACKAGE.rglob("*.py")}
    graph = {}
    for module, file in files.items():
        names = {mmw_gym._HOMES.get(used.removeprefix("mmw_gym."), used) for used in imports(file)}
        names = {used if "mmw_gym" in used else f"mmw_gym.{used}" for used in names}
        used = {used if used in files else used.rpartition(".")[0] for used in names}
        graph[module] = used & files.keys() - {module, "mmw_gym"}
    return graph


def test_no_modules_import_each_other_in_a_circle():
    graph = import_graph()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_no_method_can_reach_the_simulator():
    graph = import_graph()
    reached = [
        module for module in graph if module.startswith(("mmw_gym.tracking", "mmw_gym.policies"))
    ]
    for module in reached:
        reached += graph[module] - set(reached)
    assert "mmw_gym._radio.radio" in reached
    truth = (
        "_link",
        "_envs",
        "_evaluation",
        "_channel.model",
        "_channel.replay",
        "_channel.packaged",
    )
    assert not [module for module in reached if module.removeprefix("mmw_gym.").startswith(truth)]


def test_estimators_know_nothing_of_the_env():
    for file in (PACKAGE / "tracking").rglob("*.py"):
        assert not [name for name in imports(file) if name.startswith("gymnasium")], file


def test_a_new_process_finds_the_id_and_scores_without_torch_or_matplotlib(tmp_path):
    code = """
import sys, gymnasium as gym
env = gym.make("mmw_gym:MmwTrack-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
sys.modules["mmw_gym"].evaluate("sweep", episodes=1, n_slots=2)
print(*sys.modules)
"""
    assert not {"torch", "matplotlib"} & set(python(code, tmp_path).stdout.split())


@pytest.mark.skipif(not RELEASED.is_file(), reason="../shared/released is absent")
def test_what_earlier_releases_computed_and_stored_still_holds(tmp_path):
    done = subprocess.run([sys.executable, RELEASED], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split(": ")[-1]) == (0, "nothing broken\n"), done.stdout
