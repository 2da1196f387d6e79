"""A margin in percent on rates and other bounded rewards, without pairing."""

import json
import pickle

import numpy as np
import percent_margins
import pytest
from common import kinds, prose, told
from scipy.stats import binom

from bai_gym import BAIEnv, Experiment, identify, lower_bound
from bai_gym.cli import main


def rates(count, *shares):
    """Rewards of 0 or 1 with exactly these means, in a random order."""
    return [1.0 * (np.random.default_rng(arm).permutation(count) < share * count) for arm, share in enumerate(shares)]


@pytest.mark.parametrize(
    ("asked", "scales"),
    [
        ({"within": "20%"}, (0.8, 1)),
        ({"within": "3%"}, (0.97, 1)),
        ({"margin": "25%"}, (1, 0.8)),
        ({"within": "25%", "minimize": True}, (1, 0.8)),
        ({"margin": "20%", "minimize": True}, (0.8, 1)),
    ],
)
@pytest.mark.parametrize(("family", "low", "high"), [("bernoulli", 0, 1), ("bounded", 0, 10), ("bounded", 1, 5)])
def test_a_percentage_is_the_bounded_test_on_rewards_scaled_by_hand(asked, scales, family, low, high):
    rng, steps = np.random.default_rng(0), high - low
    rewards = [low + 1.0 * rng.binomial(steps, share, 400) for share in (0.5, 0.15, 0.45, 0.9)]
    bounds, minimize = {} if family == "bernoulli" else {"bounds": (low, high)}, asked.get("minimize", False)
    found = told(rewards, family, baseline=0, epsilon=0.01, **bounds, **asked)
    scaled = [values * scales[arm > 0] for arm, values in enumerate(rewards)]
    by_hand = told(scaled, "bounded", bounds=(0, high), baseline=0, epsilon=0.01 * scales[1], minimize=minimize)
    assert found._stats.indexes == pytest.approx(by_hand._stats.indexes, rel=1e-6)
    assert found.ask(20) == by_hand.ask(20)
    verdict, expected = found.verdict(), by_hand.verdict()
    assert verdict.standing == expected.standing
    assert family == "bernoulli" or verdict.samples_to_go == expected.samples_to_go  # rates have their own prior
    assert {"passed", "failed"} <= set(verdict.standing.values())
    assert list(verdict.means.values()) == pytest.approx(np.mean(rewards, axis=1))
    assert verdict.ratios == pytest.approx({arm: rewards[arm].mean() / rewards[0].mean() for arm in (1, 2, 3)})


def test_a_ratios_interval_holds_the_margins_that_are_still_open():
    rewards = rates(4000, 0.2, 0.21)
    verdict = told(rewards, "bernoulli", baseline=0, within="5%").verdict()
    low, high = verdict.ratio_intervals[1]
    spread = np.sqrt(0.8 / 800 + 0.79 / 840)  # the standard error of the log of the ratio
    ends = told(rewards, "bernoulli", baseline=0).verdict().difference_intervals[1]
    errors = (ends[1] - 0.01) / np.sqrt((0.2 * 0.8 + 0.21 * 0.79) / 4000)  # as many as a difference's interval spans
    assert np.log([1.05 / low, high / 1.05]) / spread == pytest.approx([errors, errors], rel=0.05)
    for keyword, percent, standing in [
        ("within", 100 * (1 - low) + 0.1, "passed"),
        ("within", 100 * (1 - low) - 0.1, "open"),
        ("margin", 100 * (high - 1) - 0.1, "open"),
        ("margin", 100 * (high - 1) + 0.1, "failed"),
    ]:
        assert told(rewards, "bernoulli", baseline=0, **{keyword: f"{percent}%"}).verdict().standing == {1: standing}
    assert verdict.difference_intervals[1][0] < 0.01 < verdict.difference_intervals[1][1] < 0.05


def test_rates_of_zero_and_arms_without_results():
    assert "no sample yet" in prose(Experiment(2, "bernoulli", baseline=0, margin="5%").verdict())
    assert "open" in prose(told([[1, 0], []], "bernoulli", baseline=0, margin="5%").verdict())
    verdict = told(rates(500, 0, 0.2), "bernoulli", baseline=0, margin="5%").verdict()
    assert (verdict.best, verdict.guarantee, verdict.ratios) == ([1], "proven", {})
    verdict = told(rates(500, 0.2, 0), "bernoulli", baseline=0, within="5%").verdict()
    assert (verdict.standing, verdict.ratio_intervals[1][0]) == ({1: "failed"}, 0)
    assert 0 < verdict.ratio_intervals[1][1] < 0.2


@pytest.mark.parametrize("model", [{"family": "bernoulli"}, {"family": "bounded", "bounds": (0, 1.7)}])
def test_an_experiment_goes_on_from_a_file_or_a_pickle(tmp_path, model):
    experiment = told(rates(300, 0.3, 0.35, 0.1), baseline=0, within="7%", seed=0, **model)
    experiment.ask(5)
    experiment.save(tmp_path / "e.json")
    assert json.loads((tmp_path / "e.json").read_text())["results"]["means"] == pytest.approx([0.3, 0.35, 0.1])
    copies = [Experiment.load(tmp_path / "e.json"), pickle.loads(pickle.dumps(experiment)), experiment]
    for copy in copies:
        copy.tell(1, [1, 0, 0])
    assert len({(prose(copy.verdict()), *copy.ask(30)) for copy in copies}) == 1


def test_identify_settles_several_arms_and_resumes():
    arms = {name: lambda rng, rate=rate: rng.random() < rate for name, rate in {"a": 0.4, "b": 0.9, "c": 0.3}.items()}
    asked = {"family": "bernoulli", "baseline": "a", "margin": "50%", "seed": 0}
    begun = identify(arms, max_samples=30, **asked)
    verdict = identify(arms, resume=begun, **asked)
    assert (begun.stopped, verdict.best, verdict.guarantee) == (False, ["b"], "proven")
    assert verdict.ratio_intervals["b"][0] > 1.499 and verdict.ratio_intervals["c"][1] < 1.501


@pytest.mark.parametrize(("conversions", "status"), [(20100, 0), (19000, 3), (18000, 1)])
def test_a_gate_on_conversion_rates(tmp_path, capsys, conversions, status):
    (tmp_path / "r.csv").write_text(f"variant,visitors,conversions\ncontrol,200000,20000\nnew,200000,{conversions}\n")
    assert main(["advise", str(tmp_path / "r.csv"), "--baseline", "control", "--within", "5%", "--gate"]) == status
    assert f"{conversions / 200 - 100:+.1f}% [" in capsys.readouterr().out


@pytest.mark.parametrize("case", percent_margins.JUST_BEYOND)
def test_errors_stay_within_delta_just_beyond_the_margin(case):
    assert percent_margins.errors(*case, runs=40, delta=0.2, most=500) <= binom.ppf(0.99, 40, 0.2)


def test_a_percentage_costs_no_more_than_the_same_margin_as_a_number():
    percent, number = (percent_margins.samples_on_equal_rates(40, within=within) for within in ("20%", 0.02))
    assert percent.mean() <= 1.15 * number.mean()


def test_what_cannot_be_scaled_is_refused():
    asked = {"baseline": 0, "within": "5%"}
    for model in {"family": "bounded", "bounds": (-1, 1)}, {"family": "poisson"}:
        with pytest.raises(ValueError, match="bounds that are not negative"):
            Experiment(2, **model, **asked)
    for simulate in BAIEnv, lower_bound:
        with pytest.raises(ValueError, match=r"is for identify, Experiment and advise.* give a number"):
            simulate([0.1, 0.2], family="bernoulli", **asked)


@pytest.mark.parametrize("pairing", [[], ["--by", "user"]])
@pytest.mark.parametrize(("most_rows", "guarantee"), [(2, "proven"), (3, "assumed")])
def test_units_of_unequal_size_leave_one_variance_assumed(tmp_path, capsys, pairing, most_rows, guarantee):
    rng = np.random.default_rng(0)
    rows = [
        f"{arm},u{user},{rng.normal(mean):.4f}\n"
        for user in range(60)
        for arm, mean in (("a", 0), ("b", 2))
        for _ in range(most_rows if user % 2 else 2)
    ]
    (tmp_path / "log.csv").write_text("arm,user,score\n" + "".join(rows))
    main(["advise", str(tmp_path / "log.csv"), "--unit", "user", "--family", "gaussian-unknown", "--json", *pairing])
    found = json.loads(capsys.readouterr().out)
    assert (found["guarantee"], kinds(found, "guess")) == (guarantee, ["unequal-units"] * (guarantee == "assumed"))
