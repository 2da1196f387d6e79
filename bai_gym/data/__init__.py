"""Tables in, arms out: recorded rewards from files and data frames."""

from bai_gym.data.blocks import Blocks
from bai_gym.data.reader import Table, read_arms, read_table

__all__ = ["Blocks", "Table", "read_arms", "read_table"]
