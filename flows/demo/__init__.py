"""The example job. Its book, market and history are made up, from a fixed seed."""

from importlib.resources import files
from pathlib import Path

from scenarios.errors import InputError

_MARK = "# Nightcube's demo"  # how the demo's job file starts
_SEED = 20261218
YESTERDAYS_JOB = "yesterday/job.toml"


def write_demo(folder: Path) -> tuple[Path, bool]:
    """Write the demo's files, and return the job's path and whether it is new.

    A demo already there is left as its user edited it, and no other file is overwritten.
    """
    job = folder / "job.toml"
    try:
        if job.exists() and job.read_text(errors="replace").lstrip("\ufeff").startswith(_MARK):
            return job, False
        texts = _texts()
        for name, text in texts.items():
            if (folder / name).exists() and (folder / name).read_text(errors="replace") != text:
                raise InputError(
                    f"{folder / name} exists and is not the demo's; choose another folder, or run it with "
                    f"`nightcube run`"
                )
        (folder / YESTERDAYS_JOB).parent.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write the demo to {folder}: {error.strerror}") from None
    return job, True


def _texts() -> dict[str, str]:
    """The text of each file, by its path. The job comes last, since it marks the demo as written."""
    import numpy as np

    from flows.demo import market
    from flows.demo.book import books

    random = np.random.default_rng(_SEED)
    history = market.history_table(random)
    days = {"yesterday/": market.on_day(history, market.YESTERDAY), "": market.MARKET}
    tables = {"history.csv": history}
    for (folder, quotes), book in zip(days.items(), books(days["yesterday/"], random), strict=True):
        tables[f"{folder}book.csv"] = book
        tables[f"{folder}market.csv"] = market.market_table(quotes)
        tables[f"{folder}surfaces.csv"] = market.surfaces_table(quotes)
    packaged = {"limits.csv": "limits.csv", YESTERDAYS_JOB: "yesterday.toml", "job.toml": "job.toml"}
    texts = {name: table.to_csv(index=False) for name, table in tables.items()}
    for path, name in packaged.items():
        texts[path] = files(__name__).joinpath(name).read_text(encoding="utf-8")
    return texts
