"""Notes on the trades whose past is in doubt. There is one text for each row, which is usually empty."""

import numpy as np

from scenarios.tables.table import Table
from scenarios.text import counted, some

SAME_LEVEL = 1e-9  # relative; the book and the fixings agree within it
_EXAMPLES = 5


def add_note(notes: np.ndarray, row: int, note: str) -> None:
    notes[row] = f"{notes[row]}; {note}" if notes[row] else note


def warn_of_doubts(table: Table, notes: np.ndarray) -> None:
    doubtful = np.flatnonzero(notes != "")
    if not doubtful.size:
        return
    shown = doubtful[:_EXAMPLES]
    examples = map("{}: {}".format, table.text("trade_id").iloc[shown], notes[shown])
    count = counted(doubtful.size, "trade")
    table.reading.warn(f"the past of {count} is in doubt, such as {some(examples, limit=250)}")
