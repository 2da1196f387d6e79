"""The samples that lm-evaluation-harness logs, whose columns are known."""

from bai_gym.data import words
from bai_gym.data.column import names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import quote
from bai_gym.data.options import Options

_HARNESS_FIELDS = ("doc_id", "doc", "target", "arguments", "resps", "filtered_resps", "filter", "metrics", words.FILE)


def harness_scores(grid: Grid, options: Options) -> Grid:
    """Of lm-evaluation-harness's samples, the columns without those that could be mistaken for a score.

    These are the gold label, and a metric such as 'mcc' that has a pair for each item and is computed over all items.
    """
    fields = {column.name: column for column in grid.columns if column.name in _HARNESS_FIELDS}
    if "doc_id" not in fields or not fields.keys() & {"metrics", "filtered_resps"}:
        return grid
    metrics = [column for column in grid.columns if column.name not in fields and not column.name.endswith("_hash")]
    if "metrics" in fields:
        metrics = [column for column in metrics if repr(column.name) in fields["metrics"].text(0)]
    if "target" in fields and not options.reward and all(column.kind == "empty" for column in metrics):
        raise ValueError("no metric has a score for these items; log one such as 'acc', or name a column with --reward")
    pairs = [column for column in metrics if column.kind == "text" and column.sample[0].startswith(("[", "("))]
    wanted = grid.given(options.reward) if options.reward else metrics
    if wanted and set(wanted) <= set(pairs):
        raise ValueError(
            f"{names(wanted)} is no score for one item: it holds {quote(wanted[0].text(0))}, and is computed over all "
            "items at once. Log a score for each item, such as 'acc', and name it with --reward"
        )
    if pairs and not options.reward:
        grid.notes.warn(f"Left out {names(pairs)}, which is no score for one item.")
    unnamed = [fields["target"]] if "target" in fields and "target" not in options.mentioned else []
    return grid.without(pairs + unnamed)
