"""Compare agents that learnt from powers with the tuned `local` and with `noncoherent`.

A row has the agent's rate ratio, and its lead over each of the two with a paired 95% interval.
"""

import argparse
import json
from typing import Any

from common import print_row

import mmw_gym
from mmw_gym.policies import make_policy
from mmw_gym.policies._tuned import TABLE

POWER = "MmwTrackPower-v0"
# The id, its changed settings, and the tuned scenario whose `local` is the one to beat.
SCENARIOS: dict[str, tuple[str, dict[str, Any], str]] = {
    "Handset": ("MmwTrackHandset-v0", {}, "handset"),
    "Vehicle": ("MmwTrackVehicle-v0", {}, "vehicle"),
    "Power, 5 dB": (POWER, {"snr_db": 5}, "5-db"),
    "Power, 10 dB": (POWER, {"snr_db": 10}, "10-db"),
    "Power, 20 dB": (POWER, {}, "20-db"),
}
ON_SWEEPS = {"rate_ratio": 3, "beam_loss_db": 2, "top1_rate": 2, "pilots_per_slot": 1}


def tuned_local(scenario: str) -> Any:
    rows = json.loads(TABLE.read_text(encoding="utf-8"))["rows"]
    (row,) = (row for row in rows if (row["policy"], row["scenario"]) == ("local", scenario))
    return make_policy("local", **row["options"])


def simulated(agents: list[str], titles: list[str], **run: Any) -> None:
    print_row("Scenario", "Agent", "Rate ratio", "Tuned `local`", "Lead", "`noncoherent`", "Lead")
    print("|---" * 7 + "|")
    for title in titles:
        env, settings, tuned_on = SCENARIOS[title]
        others = [tuned_local(tuned_on), "noncoherent"]
        baselines = [mmw_gym.evaluate(other, env, **run, **settings) for other in others]
        for agent in agents:
            report = mmw_gym.evaluate(agent, env, **run, **settings)
            cells = [title, f"`{agent}`", f"{report.to_dict()['rate_ratio']:.3f}"]
            for baseline in baselines:
                lead = report.compare(baseline)
                cells += [
                    f"{baseline.to_dict()['rate_ratio']:.3f}",
                    "{:+.3f} [{:+.3f}, {:+.3f}]".format(lead["rate_ratio"], *lead["rate_ratio_ci"]),
                ]
            print_row(*cells)


def measured(agents: list[str], sweeps: list[str], **run: Any) -> None:
    print_row("Policy", "Rate ratio", "Beam loss (dB)", "Top-1", "Pilots a sweep")
    print("|---" * 5 + "|")
    for policy in (*agents, "local", "noncoherent"):
        scores = mmw_gym.evaluate(policy, sweeps=sweeps, **run).to_dict()
        cells = [
            "{1:.{0}f} [{2:.{0}f}, {3:.{0}f}]".format(decimals, scores[key], *scores[f"{key}_ci"])
            for key, decimals in ON_SWEEPS.items()
        ]
        print_row(f"`{policy}`", *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agents", nargs="*", default=["ppo-powers"], help="names or run folders")
    parser.add_argument("--only", action="append", choices=SCENARIOS, help="this scenario alone")
    parser.add_argument("--sweeps", action="append", help="score on these measured sweeps instead")
    parser.add_argument("--episodes", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    run = {"seed": args.seed, "jobs": args.jobs}
    if args.sweeps:
        measured(args.agents, args.sweeps, **run)
    else:
        simulated(args.agents, args.only or list(SCENARIOS), episodes=args.episodes, **run)
