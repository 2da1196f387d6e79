"""What benchmark tools write, read as benchmarks with samples. Only the standard library is used, for a quick start."""

from bai_gym.adapters.adapter import Adapter
from bai_gym.adapters.reading import read_output, read_path
from bai_gym.adapters.report import Benchmark, Failure, Report, Run

__all__ = ["Adapter", "Benchmark", "Failure", "Report", "Run", "read_output", "read_path"]
