"""The example job. Its book, market and history are made up, from a fixed seed."""

from importlib.resources import files
from pathlib import Path

from scenarios.errors import InputError

_MARK = "# Nightcube's demo"  # how the demo's job file starts


def write_demo(folder: Path) -> tuple[Path, bool]:
    """Write the demo's files, and return the job's path and whether it is new.

    A demo already there is left as its user edited it, and no other file is overwritten.
    """
    job = folder / "job.toml"
    try:
        if job.exists() and job.read_text(errors="replace").lstrip("\ufeff").startswith(_MARK):
            return job, False
        from flows.demo.made_up import tables

        texts = {name: table.to_csv(index=False) for name, table in tables().items()}
        texts[job.name] = files(__name__).joinpath(job.name).read_text(encoding="utf-8")
        for name, text in texts.items():
            if (folder / name).exists() and (folder / name).read_text(errors="replace") != text:
                raise InputError(
                    f"{folder / name} exists and is not the demo's; choose another folder, or run it with "
                    f"`nightcube run`"
                )
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write the demo to {folder}: {error.strerror}") from None
    return job, True
