"""When and where a book is priced, and what people see. Only the names listed here are public."""

from flows.api import RunResult, run_job

__all__ = ["RunResult", "run_job"]
