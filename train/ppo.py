"""Train Stable-Baselines3 PPO to track beams, save the agent, and score it.

Made to be copied and edited: it uses the public API alone. See docs/training.md.
"""

import dataclasses
import json
import shlex
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import gymnasium as gym
from matplotlib.figure import Figure
from tqdm import tqdm

import mmw_gym
from mmw_gym import rl

try:
    import torch
    import tyro
    from stable_baselines3 import PPO
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.logger import configure
    from stable_baselines3.common.vec_env import VecMonitor
except ModuleNotFoundError as missing:
    sys.exit(f'training needs {missing.name}: run pip install ".[train]" in a clone of mmw-gym')

FORMAT_VERSION = 1  # of run.json and checkpoint.pt
VALIDATION_SEED = 1  # the published evaluation seed, 0, is used once, at the end
DEFAULT_STEPS = {"pilots": 2_000_000, "assisted": 2_500_000}


@dataclass
class Args:
    """Train PPO to track beams, save the agent, and score it."""

    env: str = "MmwTrack-v0"
    """The env id."""
    trace: tuple[str, ...] = ()
    """Trace files to replay in place of the id's channel."""
    settings: str = "{}"
    """Other settings of the env as JSON, such as '{"snr_db": 10}'."""
    way: Literal["pilots", "assisted"] = "pilots"
    """Learn from pilots alone, or with the adaptive tracker in the loop."""
    reward: Literal["regret", "rate", "nmse"] = "regret"
    """Regret is the rate less the genie's. nmse is for the assisted way."""
    pilot_price: float = 0.001
    """What a pilot costs under the nmse reward."""
    seed: int = 0
    """From 0 to 999."""
    steps: int | None = None
    """Slots to train on; by default 2 million from pilots, and 2.5 million assisted."""
    out: Path | None = None
    """The run's folder, which must be new; by default runs/WAY-TIME."""
    resume: Path | None = None
    """Carry on the run in this folder, with its own arguments."""
    links: int = 256
    """Links in the vector env."""
    rollout: int = 32
    """Slots of each link between updates."""
    batch: int = 2048
    epochs: int = 3
    learning_rate: float = 2e-3
    """At the start. It falls linearly to 0."""
    gamma: float = 0.95
    gae_lambda: float = 0.8
    entropy: float = 0.003
    width: int = 64
    """Units in each of the two hidden layers."""
    checkpoints: int = 10
    """How many times to save and to evaluate on the way."""
    validation_episodes: int = 30
    episodes: int = 300
    """Of the final score."""

    def env_settings(self) -> dict[str, Any]:
        try:
            return json.loads(self.settings) | ({"trace": self.trace} if self.trace else {})
        except (TypeError, ValueError):
            raise ValueError(
                f"""--settings {self.settings}: give a JSON object, as in '{{"snr_db": 10}}'"""
            ) from None

    def check(self) -> None:
        for name in ("links", "rollout", "batch", "epochs", "width", "checkpoints", "episodes"):
            if getattr(self, name) < 1:
                raise ValueError(f"--{name} {getattr(self, name)}: give 1 or more")
        for name in ("learning_rate", "gamma", "gae_lambda", "entropy"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"--{name.replace('_', '-')} {getattr(self, name)}: give 0 to 1")
        if (self.steps or 0) < 0:
            raise ValueError(f"--steps {self.steps}: give 0 or more")
        if not 0 <= self.seed < 1000:  # keeps env seeds below 10⁹, where evaluation's begin
            raise ValueError(f"--seed {self.seed}: give 0 to 999")
        if self.reward == "nmse" and self.way != "assisted":
            raise ValueError("--reward nmse needs the tracker's estimate: add --way assisted")


def write(path: Path, writer: Callable[[Path], Any]) -> None:
    """Write beside `path` and then rename, so that a kill never leaves half a file."""
    scratch = path.with_name(f".part-{path.name}")
    writer(scratch)
    scratch.replace(path)


def write_json(path: Path, value: Any) -> None:
    write(path, lambda scratch: scratch.write_text(json.dumps(value, indent=2, default=str)))


class Run(BaseCallback):
    """The model, and what is saved, scored and drawn as it learns."""

    def __init__(self, args: Args, folder: Path, command: str) -> None:
        super().__init__()
        args.check()
        self.args, self.folder, self.command = args, folder, command
        self.steps = DEFAULT_STEPS[args.way] if args.steps is None else args.steps
        self.curve: list[dict[str, Any]] = []

        envs: Any = gym.make_vec(args.env, args.links, **args.env_settings())
        # Validate on the training traces: the canyon's other routes are for the final score.
        self.validation_settings = args.env_settings() | {"trace": envs.settings.trace}
        if args.way == "pilots":
            self.envs = rl.from_pilots(envs, reward=args.reward)
        else:
            self.envs = rl.assisted(envs, reward=args.reward, pilot_price=args.pilot_price)
        self.ppo = PPO(
            "MlpPolicy",
            VecMonitor(rl.to_sb3(self.envs)),
            learning_rate=lambda remaining: args.learning_rate * max(remaining, 0),
            n_steps=args.rollout,
            batch_size=args.batch,
            n_epochs=args.epochs,
            gamma=args.gamma,
            gae_lambda=args.gae_lambda,
            ent_coef=args.entropy,
            policy_kwargs={"net_arch": [args.width, args.width]},
            seed=args.seed,
            device="cpu",
        )
        rivals = ["ekf", "local", "adaptive"]
        self.baselines = {name: self.validate(name) for name in rivals}

    def agent(self) -> rl.Agent:
        steps = self.ppo.num_timesteps
        return rl.Agent.from_sb3(self.ppo, self.envs, command=self.command, steps=steps)

    def validate(self, policy: Any) -> dict[str, Any]:
        return mmw_gym.evaluate(
            policy,
            self.args.env,
            episodes=self.args.validation_episodes,
            seed=VALIDATION_SEED,
            progress=False,
            **self.validation_settings,
        ).to_dict()

    def train(self) -> None:
        if (self.folder / "checkpoint.pt").exists():
            saved = torch.load(self.folder / "checkpoint.pt", weights_only=True)
            self.ppo.policy.load_state_dict(saved["policy"])
            self.ppo.policy.optimizer.load_state_dict(saved["optimizer"])
            self.ppo.num_timesteps, self.curve = saved["steps"], saved["curve"]
        # Each seed has its own million env seeds, and a resumed run meets new channels.
        assert self.ppo.env is not None
        self.ppo.env.seed(self.args.seed * 10**6 + len(self.curve) * self.args.links % 900_000)
        self.ppo.set_logger(configure(str(self.folder / "tensorboard"), ["tensorboard"]))
        done = self.ppo.num_timesteps
        with tqdm(total=self.steps, initial=done, unit="slot", unit_scale=True) as self.bar:
            if done < self.steps:
                self.ppo.learn(self.steps - done, callback=self, reset_num_timesteps=False)
            if not self.curve or self.curve[-1]["steps"] < self.ppo.num_timesteps:
                self.checkpoint()

    def _on_step(self) -> bool:
        self.bar.update(min(self.args.links, self.steps - self.bar.n))
        return True

    def _on_rollout_start(self) -> None:
        if self.ppo.num_timesteps >= len(self.curve) * self.steps / self.args.checkpoints:
            self.checkpoint()

    def checkpoint(self) -> None:
        agent, steps = self.agent(), self.ppo.num_timesteps
        scores = self.validate(agent)
        kept = ("rate_ratio", "rate_ratio_ci", "nmse_db", "pilots_per_slot")
        self.curve.append({"steps": steps} | {key: scores[key] for key in kept})
        self.ppo.logger.record("validation/rate_ratio", scores["rate_ratio"])
        self.ppo.logger.record("validation/pilots_per_slot", scores["pilots_per_slot"])
        self.ppo.logger.dump(steps)
        self.bar.set_postfix(rate_ratio=scores["rate_ratio"])
        state = {
            "format_version": FORMAT_VERSION,
            "policy": self.ppo.policy.state_dict(),
            "optimizer": self.ppo.policy.optimizer.state_dict(),
            "steps": steps,
            "curve": self.curve,
        }
        agent.save(self.folder)
        write_json(self.folder / "curve.json", self.curve)
        write(self.folder / "curve.png", self.plot().savefig)
        write(self.folder / "checkpoint.pt", lambda scratch: torch.save(state, scratch))

    def plot(self) -> Figure:
        metric = "nmse_db" if self.args.reward == "nmse" else "rate_ratio"
        figure = Figure(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        steps = [point["steps"] / 1e6 for point in self.curve]
        axes.plot(steps, [point[metric] for point in self.curve], "ko-", label="PPO")
        for index, (name, scores) in enumerate(self.baselines.items()):
            if scores[metric] is not None:
                axes.axhline(scores[metric], color=f"C{index}", linestyle="--", label=name)
        axes.set(xlabel="million slots of training", ylabel=f"{metric} on validation seeds")
        axes.legend()
        return figure


def open_run(args: Args) -> Run:
    if args.resume is not None:
        if args != Args(resume=args.resume):
            raise ValueError("--resume carries on with the run's own arguments: give it alone")
        if not (args.resume / "run.json").is_file():
            raise ValueError(f"{args.resume} has no run.json: give the folder of a run")
        saved = json.loads((args.resume / "run.json").read_text())
        if saved["format_version"] > FORMAT_VERSION:
            raise ValueError(f"{args.resume} is from a newer mmw-gym: upgrade to resume it")
        return Run(Args(**saved["args"]), args.resume, saved["command"])
    folder = args.out or Path("runs", f"{args.way}-{time.strftime('%Y%m%d-%H%M%S')}")
    if folder.exists():
        raise ValueError(f"{folder} exists: give --resume {folder}, or another --out")
    # So that the run can be resumed from any folder.
    args.trace = tuple(str(Path(t).absolute()) if Path(t).exists() else t for t in args.trace)
    run = Run(args, folder, shlex.join(["python", "train/ppo.py", *sys.argv[1:]]))
    folder.mkdir(parents=True)
    saved = {"format_version": FORMAT_VERSION, "command": run.command}
    write_json(
        folder / "run.json", saved | {"args": dataclasses.asdict(args) | {"steps": run.steps}}
    )
    return run


def main(args: Args) -> None:
    torch.set_num_threads(1)  # a network this small gains nothing from more
    run = open_run(args)
    try:
        run.train()
    except KeyboardInterrupt:
        sys.exit(f"stopped; carry on with --resume {run.folder}")
    args = run.args
    report = mmw_gym.evaluate(run.folder, args.env, episodes=args.episodes, **args.env_settings())
    write_json(run.folder / "report.json", report.to_dict())
    before, after = run.curve[0]["rate_ratio"], run.curve[-1]["rate_ratio"]
    print(f"{report}\nvalidation rate ratio: {before:.3f} before training, {after:.3f} after")


if __name__ == "__main__":
    try:
        main(tyro.cli(Args))
    except (ValueError, OSError, gym.error.Error) as error:
        sys.exit(f"error: {error}")
