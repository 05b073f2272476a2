import subprocess
import sys

from mmw_gym._cli import compile, main

AFTER_COMPILING = """
import importlib, pkgutil, warnings
import gymnasium as gym
import numpy as np
from numba.extending import is_jitted
import mmw_gym
from mmw_gym._cli import compile
from mmw_gym._envs.scenarios import SCENARIOS
from mmw_gym._jit.keys import reached
from mmw_gym._radio.codebook import Unsuitable
from mmw_gym.policies._registry import BUILT_IN

names = [module.name for module in pkgutil.walk_packages(mmw_gym.__path__, "mmw_gym.")]
modules = [importlib.import_module(name) for name in names if not name.endswith(("_sb3", "__"))]
kernels = {value for module in modules for value in vars(module).values() if is_jitted(value)}
assert len(kernels) > 10

for name in compile.PARTS:
    compile.build(name)
built = {kernel: len(kernel.signatures) for kernel in kernels}
covered = {part for kernel in kernels if built[kernel] for part in reached(kernel.py_func)}
for kernel in kernels:
    if kernel.py_func not in covered:
        print("left out:", kernel.py_func.__module__, kernel.__name__)

warnings.simplefilter("ignore")
for env in SCENARIOS:
    for policy in BUILT_IN:
        try:
            mmw_gym.evaluate(policy, env, episodes=1, n_slots=4, progress=False)
        except Unsuitable:
            pass
for env_id, settings in [
    ("MmwTrackHybrid-v0", {"beamforming": "any", "rf_chains": (1, 3), "measurement": "power"}),
    ("MmwTrackHybrid-v0", {"beamforming": "codebook", "phase_error_deg": 5}),
    ("MmwTrackOffset-v0", {"beamforming": "phase", "phase_bits": 3}),
    ("MmwTrackPlanar-v0", {"rf_chains": 2, "sensors": "position"}),
]:
    envs = gym.make_vec(env_id, 2, n_slots=4, **settings)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    env = gym.make(env_id, n_slots=4, **settings).unwrapped
    env.reset(seed=0)
    radio = env.radio
    tx, rx, precoder = radio.beams_for(env.channel_matrices()[0])
    own = []
    if radio.beamforming != "codebook":
        own = [mmw_gym.Beams(radio.tx.towards([1, 0, 0]), radio.rx.realise(np.ones(radio.n_rx)))]
    action = radio.transmit(tx, rx, own, precoder=precoder)
    radio.read(env.step(action)[0]), radio.read_action(action), radio.symbols(own)
for kernel in kernels:
    if len(kernel.signatures) > built[kernel] > 0 or (kernel.signatures and not built[kernel]):
        print("compiled later:", kernel.py_func.__module__, kernel.__name__, kernel.signatures[-1])
"""


def test_no_kernel_is_left_out_and_no_policy_on_any_id_needs_another(tmp_path):
    """In a new process, as this one holds the kernels of other tests."""
    command = [sys.executable, "-c", AFTER_COMPILING]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_the_command_names_each_part_that_it_has_built(monkeypatch, capsys):
    played = []
    monkeypatch.setattr(compile, "PARTS", {name: lambda n=name: played.append(n) for name in "ab"})
    assert main(["compile", "--jobs", "1"]) == 0
    assert played == ["a", "b"]
    assert capsys.readouterr().out.splitlines()[:2] == ["built a", "built b"]


def test_a_bad_count_of_jobs_is_refused(capsys):
    assert main(["compile", "--jobs", "0"]) == 2
    assert "jobs=0" in capsys.readouterr().err
