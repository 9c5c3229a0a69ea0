"""Makes a small job go as a long one does. It is a driver, and workers load it to note what they price."""

import sys
import time
from pathlib import Path

from scenarios.valuation import parts, plan

# With these, a block of a second or two is saved in parts, and its slower trades are cut by scenario.
FINE_CUTS = [
    (plan, "SECONDS_WORTH_SAVING", 0.0),
    (plan, "_SECONDS_A_TASK", 0.002),
    (plan, "_SECONDS_TO_SCHEDULE", 0.0),
    (plan, "_SECONDS_WITH_EASE", 0.0),
    (parts, "_SECONDS_OF_SCENARIOS", 0.1),
    (parts, "_SLOW_TRADE_SECONDS", 0.2),
]


def dask_setup(dask_worker):
    from flows.cluster import tasks

    revalue = tasks.revalue

    def noted(batch):
        """Adds a line to the file `priced`. It never returns once that has as many as the file `stall` says."""
        log, stall = Path("priced"), Path("stall")
        while stall.exists() and len(log.read_text().splitlines()) >= int(stall.read_text()):
            time.sleep(0.1)
        with log.open("a") as file:
            print(len(batch), batch.scenarios, file=file)
        return revalue(batch)

    tasks.revalue = noted


if __name__ == "__main__":
    from flows.cli import main

    for module, name, value in FINE_CUTS:
        setattr(module, name, value)
    sys.exit(main())
