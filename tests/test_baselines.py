import json
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import mmw_gym

FOLDER = Path(__file__).parents[1] / "baselines"
NAMES = ["adaptive", "ekf", "hierarchical", "local", "random", "sweep"]


@pytest.mark.parametrize("name", NAMES)
def test_script_scores_its_policy_with_no_arguments(name, monkeypatch, capsys):
    monkeypatch.setattr(mmw_gym, "evaluate", partial(mmw_gym.evaluate, n_slots=3))
    monkeypatch.setattr(sys, "argv", ["script"])
    runpy.run_path(str(FOLDER / f"{name}_policy.py"), run_name="__main__")
    assert f"{name} on MmwTrack" in capsys.readouterr().out


def test_script_takes_the_flags_of_the_command(tmp_path):
    flags = ["--episodes", "1", "--n-slots", "2", "--no-detect", "--json"]
    command = [sys.executable, FOLDER / "ekf_policy.py", *flags]
    report = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert (report["episodes"], report["policy_options"]["detect"]) == (1, False)
