"""What a release reads from the ordinary tables in `fixtures/tables`.

`python tests/released_tables.py FILE` records it from whichever bai-gym is on the path. A record is never made again.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from bai_gym import read_arms

FOLDER = Path(__file__).parent / "fixtures" / "tables"

# Every file is read with no keywords. These are read once more with each of their sets of keywords.
KEYWORDS = {
    "long-with-covariates.csv": [{"arm": "variant", "reward": "spend"}, {"arm": "variant,country", "reward": "spend"}],
    "long-with-a-scorer.csv": [{"arm": "variant", "reward": "score"}],
    "long-with-a-quantity.csv": [{"arm": "variant", "reward": "revenue"}],
    "long-with-sizes.csv": [{"arm": "codec", "reward": "seconds", "where": "size=large"}],
    "long-by-customer.csv": [{"arm": "group", "reward": "basket", "unit": "customer"}],
    "long-in-words.csv": [{"arm": "caption", "reward": "vote", "levels": "dull=1,fine=2,funny=3"}],
    "ratings.csv": [{"levels": "dull=1,fine=2,funny=3"}],
    "wide.csv": [{"wide": True, "arm": "red,blue"}],
    "wide-sorted.csv": [{"wide": True}],
    "across.csv": [{"reward": "seed_*"}],
    "totals.csv": [{"arm": "variant", "reward": "revenue", "per": "visitors"}],
    "counts.csv": [{"successes": "signups", "trials": "visitors"}],
}


def described(arm):
    """An arm's number of rewards, their mean and their standard deviation. A summary gives no rewards to count."""
    count = len(arm) if isinstance(arm, np.ndarray) else None
    return [count, *(float(f"{figure:.9g}") for figure in (arm.mean(), arm.std()))]


def reading(file, keywords):
    """The arms that are read from a file, or None if it is refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return [[name, *described(arm)] for name, arm in read_arms(FOLDER / file, **keywords).items()]
        except (ValueError, TypeError):  # an older release lacks some keywords
            return None


if __name__ == "__main__":
    calls = [
        (file.name, keywords) for file in sorted(FOLDER.iterdir()) for keywords in [{}, *KEYWORDS.get(file.name, [])]
    ]
    rows = [json.dumps([file, keywords, arms]) for file, keywords in calls if (arms := reading(file, keywords))]
    Path(sys.argv[1]).write_text("[\n" + ",\n".join(rows) + "\n]\n")
