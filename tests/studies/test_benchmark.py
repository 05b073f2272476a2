import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mmw_gym
from mmw_gym._envs.scenarios import SCENARIOS
from mmw_gym._studies import tables
from mmw_gym._studies.leaderboard import latex
from mmw_gym.policies import _tuned, make_policy

OUT = Path("results/benchmark")
POWER = "MmwTrackPower-v0"
SMALL = ("--episodes", "3", "--n-slots", "10")


def results():
    entries = json.loads((OUT / "benchmark.json").read_text())["results"]
    return {(entry["scenario"], entry["policy"]): entry for entry in entries}


def cells(line):
    return [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]


def test_the_suite_has_the_numbers_of_evaluate_and_compare(cli, figure_texts):
    printed = cli("benchmark local --baseline sweep --trace walk.npz", *SMALL)
    found = results()
    assert set(found) == {(s, p) for s in (*SCENARIOS, "walk.npz") for p in ("local", "sweep")}
    for scenario, own in ("MmwTrackCanyon-v0", {}), ("walk.npz", {"trace": "walk.npz"}):
        env = "MmwTrack-v0" if own else scenario
        local, sweep = (
            mmw_gym.evaluate(name, env, episodes=3, n_slots=10, **own)
            for name in ("local", "sweep")
        )
        assert found[scenario, "local"]["scores"] == local.to_dict()
        assert found[scenario, "local"]["difference"] == local.compare(sweep)
        assert found[scenario, "sweep"]["difference"] is None

    text = (OUT / "benchmark.md").read_text(encoding="utf-8")
    assert text.startswith(printed.out)
    radios, _, means, _ = map(cells, printed.out.split("\n\n")[0].splitlines())
    cities = [
        found[f"MmwTrack{x}-v0", "local"]["scores"]["rate_ratio"] for x in ("Handset", "Vehicle")
    ]
    assert means[radios.index("Panels, power")].strip("*") == f"{sum(cities) / 2:.3f}"
    assert "The run is too short for reliable intervals." in printed.out
    assert re.findall("^## (.*)", text, re.M) == radios[1:]
    written = (OUT / "benchmark.tex").read_text(encoding="utf-8")
    assert written.startswith(r"\begin{table*}")
    assert r" & \begin{tabular}[b]{@{}r@{}}Panels,\\power\end{tabular} & " in written
    table = next(x for x in text.split("\n\n") if "walk" in x and x[0] == "|")
    header, _, *rows = map(cells, table.splitlines())
    ratios = {row[0]: found["walk.npz", row[0]]["scores"]["rate_ratio"] for row in rows}
    for row in rows:
        shown = row[header.index("walk.npz")]
        assert float(shown.strip("*")) == pytest.approx(ratios[row[0]], abs=5e-4)
        assert shown.startswith("**") == (ratios[row[0]] == max(ratios.values()))
    assert r"n\_slots=10" in printed.out


def test_a_warning_of_unreliable_intervals_names_the_scenarios_that_it_is_for(cli, figure_texts):
    printed = cli("benchmark local --env MmwTrack-v0 MmwTrackCanyon-v0 --episodes 10 --n-slots 5")
    warning = "The run is too short for reliable intervals on Canyon."
    assert warning in printed.out
    sheet, usual, canyon = (text for text in figure_texts if "Rate ratio:" in text)
    assert warning in sheet
    assert "too short" not in usual
    assert "too short" in canyon


def test_a_policy_that_cannot_run_is_shown_so_and_the_rest_go_on(cli):
    odd = r"mine:Walker,note=$\nonsense{$|*x*"
    command = f"benchmark mine:Fussy mine:Brittle {odd} --env MmwTrack-v0 MmwTrackMassive-v0"
    printed = cli(command, *SMALL)
    found = results()
    assert "n_tx=64" in found["MmwTrackMassive-v0", "mine:Fussy"]["error"]
    assert "KeyError" in found["MmwTrack-v0", "mine:Brittle"]["error"]
    assert found["MmwTrack-v0", odd]["difference"]["rate"] == 0
    assert found["MmwTrackMassive-v0", odd]["scores"]
    assert found["MmwTrackMassive-v0", odd]["difference"] is None
    assert printed.err.count("cannot run") == printed.out.count("cannot run") / 2 == 3
    assert {len(cells(line)) for line in printed.out.splitlines()[:5]} == {3}
    text = (OUT / "benchmark.md").read_text(encoding="utf-8")
    assert r"n\_tx=64 \| I need \<b\>16\</b\>" in text


def test_traces_of_one_name_stay_apart_and_one_episode_has_no_interval(cli, save_trace):
    save_trace("other/walk.npz", seed=1)
    cli("benchmark sweep --env --trace walk.npz other/walk.npz --episodes 1")
    first, second = (entry["scores"] for entry in results().values())
    assert first["rate"] != second["rate"]
    assert "within ±" not in (OUT / "benchmark.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("lokal", "did you mean 'local'"),
        ("local,step=0", "step=0"),
        ("local --baseline absent:Policy", "cannot load"),
        ("local --label nr NR", "one of the listed"),
        ("local nr --label nr local", "a text of its own"),
        ("local --tuned absent.json", "there is no file"),
        ("local --tuned none --tuned shipped", "leave out"),
        ("local --env", "no scenario"),
        ("local --trace absent.csv", "absent.csv"),
    ],
)
def test_a_mistake_ends_the_run_before_it_starts(cli, words, message):
    assert message in cli(f"benchmark {words}", status=2).err
    assert not OUT.exists()


texts = st.text('=+-@ \t\r\n,"|\\`*_[]<>&$~#aé')


@settings(derandomize=True, suppress_health_check=list(HealthCheck))
@given(texts)
def test_any_text_stays_text(read_csv, text):
    escaped = tables.escape(text)
    assert re.sub(r"\\(.)", r"\1", escaped) == " ".join(text.split())
    assert set(re.sub(r"\\.", "", escaped)) <= set('=+-@ ,"aé')

    tables.write_csv(Path("table.csv"), [{"text": text, "number": -1.5}])
    (row,) = read_csv(Path("table.csv"))
    assert row["text"].removeprefix("'") == text
    assert not re.match(r"\s*[-=+@]", row["text"])
    assert row["number"] == "-1.5"


def test_a_policy_that_the_radio_rules_out_is_no_failure(cli):
    printed = cli("benchmark mine:Phased sweep local --env MmwTrack-v0 MmwTrackPower-v0", *SMALL)
    entry = results()["MmwTrackPower-v0", "mine:Phased"]
    assert (entry["status"], entry["scores"]) == ("n/a", None)
    assert "phase" in entry["error"]
    assert results()["MmwTrack-v0", "sweep"]["baseline"] == "mine:Phased"
    other = results()["MmwTrackPower-v0", "sweep"]
    assert other["baseline"] == "local"
    assert other["difference"]["rate"] < 0
    assert "cannot run" not in printed.out + printed.err
    assert cells(printed.out.splitlines()[2])[::2] == ["mine:Phased", "n/a"]
    assert "Beam loss in dB" in printed.out
    assert (OUT / "beam-loss.png").read_bytes().startswith(b"\x89PNG")
    assert (OUT / "benchmark.pdf").read_bytes().count(b"/MediaBox [ 0 0 252 ") == 2


@pytest.fixture
def shipped(monkeypatch):
    """A table in which `local` was tuned on MmwTrackPower-v0, in episodes of 10 slots."""
    about = {"env": POWER, "settings": {"n_slots": 10}, "budget": 2000}
    row = _tuned.Tuning("20-db", "local", {"step": 2, "repeats": 3}, [POWER], **about)
    monkeypatch.setattr(_tuned, "shipped", lambda: [row])


def test_tuned_options_are_played_and_shown_unless_the_user_gives_their_own(
    cli, shipped, figure_texts
):
    cli(f"benchmark local,repeats=2 --env MmwTrack-v0 {POWER}", *SMALL)
    plain, tuned = results().values()
    assert (plain["tuned"], tuned["tuned"]) == ({}, {"step": 2})
    policy = make_policy("local", step=2, repeats=2)
    assert tuned["scores"] == mmw_gym.evaluate(policy, POWER, episodes=3, n_slots=10).to_dict()
    assert "2,000 episodes: step=2" in (OUT / "benchmark.md").read_text(encoding="utf-8")


def test_sweep_and_benchmark_say_which_options_played(cli, shipped, figure_texts, read_csv):
    def swept(flags):
        cli(f"sweep local noncoherent --env {POWER} --grid n_slots=10 --episodes 3 {flags}")
        return read_csv(Path("results/sweep/sweep.csv"))[0], figure_texts[-1]

    tuned = "local: tuned for rate ratio on the same scenario with a budget of 2,000 episodes"
    ours = "noncoherent: defaults, tuned with about 50,000 episodes"
    printed = cli(f"benchmark local noncoherent --env {POWER}", *SMALL)
    for text in printed.out, (OUT / "benchmark.tex").read_text(encoding="utf-8"), *figure_texts:
        assert tuned in text
        assert ours in text
    score = results()[POWER, "local"]["scores"]["rate"]

    row, drawn = swept("")
    assert float(row["rate"]) != score
    assert "step=1" in row["policy_options"]
    assert f"local: {row['options_from']}" in drawn
    assert row["options_from"].startswith("defaults")
    assert ours in drawn
    row, drawn = swept("--tuned shipped --overwrite")
    assert float(row["rate"]) == score
    assert "step=2" in row["policy_options"]
    assert tuned in drawn


@pytest.mark.parametrize("change", ["--snr-db 5", "--tx-array 4x2"])
def test_on_other_settings_it_says_what_the_options_were_tuned_for(
    cli, shipped, figure_texts, change
):
    printed = cli(f"benchmark local --env {POWER} {change}", *SMALL)
    for text in printed.out.replace("\\", ""), *figure_texts:
        assert (
            f"tuned for rate ratio on {POWER} (n_slots=10) with a budget of 2,000 episodes" in text
        )


def test_a_retuning_orphans_no_stored_point(cli, shipped, figure_texts, monkeypatch):
    command, earlier = f"benchmark local --env {POWER}", _tuned.shipped()
    with monkeypatch.context() as then:
        then.setattr("mmw_gym._studies.job.__version__", "0.0.7")
        cli(command, *SMALL)
    monkeypatch.setattr(_tuned, "formerly_shipped", lambda: [earlier])
    monkeypatch.setattr(_tuned, "shipped", lambda: [replace(earlier[0], options={"step": 3})])
    assert "--keep" in cli(command, *SMALL, status=2).err
    cli(command, *SMALL, "--keep")
    (entry,) = results().values()
    assert (entry["scores"]["version"], entry["tuned"]) == ("0.0.7", earlier[0].options)


def test_the_split_is_played_warned_of_and_recorded(cli, figure_texts, read_csv):
    canyon = "sweep --env MmwTrackCanyon-v0 --seed 1 --overwrite"
    report = mmw_gym.evaluate(
        "sweep", canyon.split()[2], episodes=3, seed=1, split="train", n_slots=10
    )
    for command in f"benchmark {canyon}", f"sweep {canyon} --grid snr_db=20":
        assert "same evaluation routes" in cli(command, *SMALL).err
        assert "warning" not in cli(command, *SMALL, "--split", "train").err
        assert "split=train" in figure_texts[-1]
    (entry,), (row,) = results().values(), read_csv(Path("results/sweep/sweep.csv"))
    assert entry["scores"]["rate"] == float(row["rate"]) == report.to_dict()["rate"]
    stored = [json.loads(file.read_text()) for file in Path("results").glob("*/points/*")]
    assert [one["split"] for one in (entry, row, *stored)] == ["train"] * 4


def test_the_capacity_ratio_is_shown_where_there_is_one(cli, figure_texts, read_csv):
    printed = cli("benchmark local random --env MmwTrack-v0 MmwTrackHybrid-v0", *SMALL)
    ratio = results()["MmwTrackHybrid-v0", "local"]["scores"]["capacity_ratio"]
    assert ["local", f"**{ratio:.3f}**"] in map(cells, printed.out.splitlines())
    assert (OUT / "capacity-ratio.pdf").exists()
    cli("sweep local --grid rf_chains=1,2", *SMALL)
    assert "Capacity ratio" in figure_texts[-1]
    assert all("too short" in text for text in (printed.out, *figure_texts))
    assert float(read_csv(Path("results/sweep/sweep.csv"))[1]["capacity_ratio"]) > 0


def test_a_label_is_text_in_every_table_and_figure(cli, figure_texts):
    label = r"[*] 50% & $x_1^2$ \input{a} #~"
    cli("benchmark local,step=2 --env MmwTrack-v0", *SMALL, "--label", "local,step=2", label)
    assert all(label in text for text in figure_texts)
    assert f"| {tables.escape(label)} |" in (OUT / "benchmark.md").read_text(encoding="utf-8")
    written = r"{[}{*}{]} 50\% \& \$x\_1\textasciicircum{}2\$ \textbackslash{}input\{a\} \#\text"
    text = (OUT / "benchmark.tex").read_text(encoding="utf-8")
    (score,) = (entry["scores"]["rate_ratio"] for entry in results().values())
    assert f"\n{written}asciitilde{{}} & \\textbf{{{score:.3f}}} \\\\\n" in text
    assert text.count("\\input") == 0
    assert text.startswith(r"\begin{table}")


@settings(derandomize=True, suppress_health_check=list(HealthCheck), max_examples=200)
@given(st.text("\\{}$&#^_%~[]*<>|`\"'-,a \n\0αΩ"))
def test_any_text_stays_text_in_latex(text):
    symbols = r"\\[#$%&_{}]|\\text[a-z]+\{\}|\{[][*]?\}|\$\\(alpha|Omega)\$|\\texttt\{\\char34\}"
    escaped = latex.escape(text)
    assert set(re.sub(symbols, "", escaped)) <= set("'-,a ")
    assert not re.search("--|''|,,", escaped)


def test_latex_has_commands_for_the_symbols_that_pdflatex_refuses():
    assert latex.escape("σ≤1≠∞≥2≈é") == r"$\sigma$$\le$1$\ne$$\infty$$\ge$2$\approx$é"


def test_several_files_of_sweeps_are_scored_apart_and_together(cli, save_sweeps, figure_texts):
    files = [save_sweeps("a.npz", passes=3), save_sweeps("b.npz", passes=4, seed=1)]
    printed = cli("benchmark local sweep --env --sweeps a.npz --sweeps b.npz --sweeps-unit linear")
    found = results()
    counts = {scenario: entry["scores"]["episodes"] for (scenario, _), entry in found.items()}
    assert counts == {"a.npz": 3, "b.npz": 4, "all sweeps": 7}
    assert "local: defaults, from a short search on MmwTrack-v0 alone." in printed.out
    local, sweep = (mmw_gym.evaluate(name, sweeps=files) for name in ("local", "sweep"))
    assert found["all sweeps", "sweep"]["difference"] == sweep.compare(local)
    assert "every pass" in printed.out

    save_sweeps("b.npz", passes=4, seed=2)
    command = "benchmark local sweep --env --sweeps a.npz b.npz --sweeps-unit linear"
    assert "the sweeps have changed" in cli(command, status=2).err
