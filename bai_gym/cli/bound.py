"""Give the fewest samples that any method needs, and the best shares of the arms."""

import argparse
import warnings

from bai_gym.cli.instance import add_instance_options, instance_of
from bai_gym.cli.output import show
from bai_gym.display.tables import table
from bai_gym.support.names import QUESTION_KEYWORDS
from bai_gym.support.text import labels
from bai_gym.support.warning_classes import MisfitWarning

_HOW_TO_PLAN = (
    "This is a floor on the mean samples of any method, and a real stop takes more.",
    "To plan a test, run `bai-gym compare --stopping proven` on the same arms and δ,",
    "and read its median and 95th percentile.",
)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_instance_options(parser)
    parser.add_argument("--beta", type=float, help="fix the best arm's share")


def run(args: argparse.Namespace) -> None:
    """Print the bound and the weights."""
    from bai_gym.bench.tables import count_text
    from bai_gym.env import BAIEnv
    from bai_gym.support import checks
    from bai_gym.theory.bound import bound_of

    keywords, notes = instance_of(args)
    with warnings.catch_warnings(action="ignore", category=MisfitWarning):  # the bound refuses such means
        env = BAIEnv(**keywords, delta=args.delta, stopping="never")
    arms, question = env._arms, env.problem._question
    bound = bound_of(arms, None if args.beta is None else checks.probability("beta", args.beta))
    names, means = [str(name) for name in arms.problem.names], arms.truth.sources["mean"]
    best, samples = names[means.argmin() if args.minimize else means.argmax()], bound.samples(args.delta)
    data = {
        **{key: getattr(arms.problem, key) for key in ("family", "delta", "epsilon")},
        **{key: question.keywords.get(key) for key in QUESTION_KEYWORDS},
        "beta": args.beta,
        "names": names,
        "means": means.tolist(),
        "best_arm": best,
        "answer": [names[arm] for arm in question.answer(means)] if question.asks_for_a_set else None,
        "characteristic_time": bound.characteristic_time,
        "weights": bound.weights.tolist(),
        "samples": samples,
    }
    precision = f" at β = {args.beta:g}" if args.beta else ""
    if (gap := getattr(bound, "gap", None)) is not None:
        data |= {"linear": keywords["linear"].tolist(), "gap": gap}
        precision = f" (certified to a relative gap of {gap:.2g})"
    rows = [[label, f"{means[arm]:.10g}", f"{bound.weights[arm]:.5f}"] for arm, label in enumerate(labels(names))]
    lines = [
        question.truth_line(means),
        f"Characteristic time: {bound.characteristic_time:,.4f}{precision}",
        f"Lower bound at δ = {args.delta:g}: {count_text(samples)} samples"
        + (" (exact only as δ → 0)" if arms.problem.epsilon else ""),
        "",
        table(["arm", "mean", "weight"], rows),
        "",
        *_HOW_TO_PLAN,
    ]
    show(args, data, "\n".join(lines), notes)
