"""When and where a book is priced, and what people see. Only the names listed here are public."""

from flows.api import run_job
from flows.run.result import RunResult

__all__ = ["RunResult", "run_job"]
