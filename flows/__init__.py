"""When and where a book is priced, and what people see. Only the names listed here are public."""

from flows.api import explain, run_job, what_if
from flows.run.result import Explanation, RunResult, WhatIf

__all__ = ["Explanation", "RunResult", "WhatIf", "explain", "run_job", "what_if"]
