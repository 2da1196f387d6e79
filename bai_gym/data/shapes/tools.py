"""The exports of tools whose columns are known: Go's benchmarks, JMH, and lm-evaluation-harness."""

from dataclasses import dataclass, replace

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import quote
from bai_gym.data.options import Options

_HARNESS_FIELDS = ("doc_id", "doc", "target", "arguments", "resps", "filtered_resps", "filter", "metrics", words.FILE)


@dataclass(frozen=True)
class Tool:
    """A benchmark tool's export, known by the columns ``marks``, of which the first holds the rewards.

    ``names`` are the columns that tell its benchmarks apart, and the first names the arms of a single file.
    """

    marks: tuple[str, ...]
    names: tuple[str, ...]

    def completed(self, grid: Grid, options: Options) -> Options:
        """The options, with the tool's columns where the user named none."""
        rewards, arms = self.marks[0], self.names[0]
        if options.reward is None or words.key(rewards).endswith(f".{words.key(options.reward)}"):
            options = replace(options, reward=rewards)
        return replace(options, arm=arms) if not (options.arm or grid.files) and grid.has(arms) else options

    def labels(self, grid: Grid) -> list[Column]:
        """The columns of ``names``. A record such as 'params' stands for its fields."""
        columns = [column for name in self.names for column in grid.columns if column.name == name]
        return [other for column in columns for other in grid.fields_of(column) or [column]]


_TOOLS = (
    Tool(marks=("ns/op", "iterations", "name"), names=("name", "pkg")),  # Go
    Tool(marks=("primaryMetric.rawData", "benchmark"), names=("benchmark", "mode", "params")),  # JMH
)


def find_tool(grid: Grid, options: Options) -> Tool | None:
    """The benchmark tool that wrote the table, unless the user states another shape."""
    other_shape = options.wide or options.successes or options.trials or options.levels
    return next((tool for tool in _TOOLS if not other_shape and all(map(grid.has, tool.marks))), None)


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
    return grid.without(pairs + unnamed) if metrics else grid
