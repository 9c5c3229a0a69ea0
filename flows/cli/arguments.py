"""The commands and their flags. Nothing heavy may be imported here."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any

from pricing.contracts.contract import FIELDS
from pricing.contracts.fields import Kind

_EXIT_CODES = """exit codes:
  0  complete
  1  failed, interrupted, or out of memory or disk space; the same command resumes
  2  unusable input or usage; nothing was written
  3  finished, but some trades were rejected or failed, or some figures are missing
  4  complete, but a limit is breached"""

NAME_FLAGS = ("trade_id", "underlying", "book", "currency")
MARKET_FLAGS = {
    "spot": "",
    "vol": "such as 0.2 or 20%%",
    "rate": "continuously compounded",
    "dividend": "the yield, or the foreign rate (0)",
    "cev_beta": "from 0 to 1, for a CEV underlying (1)",
}
SELECTORS = ("trade", "book", "underlying", "spot_shock", "vol_shock", "rate_shock", "scenario")
_GROUPS = (
    "grid",
    "base",
    "stress",
    "history",
    "basel",
    "ladder",
    "exposure",
    "shortfall",
    "watch",
    "levels",
    "reverse",
    "terms",
    "buckets",
    "quotes",
)
_ENGINES = "auto, closed_form, monte_carlo, pde or first_passage"
_REQUIRED = ("product", "spot", "rate")
_DEVICES = ("auto", "cpu", "cuda")
_LONG_FLAG = re.compile(r"--[\w-]+")
_NEGATIVE_NUMBER = re.compile(r"-\.?\d")
_AddCommand = Callable[[str, str, str], argparse.ArgumentParser]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def parse_known_args(self, args: Sequence[str] | None = None, namespace: Any = None) -> Any:  # type: ignore[override]
        """Read `--rate -50bp` as `--rate=-50bp`, since argparse would take the value for a flag."""
        joined: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if joined and _LONG_FLAG.fullmatch(joined[-1]) and _NEGATIVE_NUMBER.match(word):
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return super().parse_known_args(joined, namespace)


def parser() -> argparse.ArgumentParser:
    """The parser of every command. Each names its `handler`, as the "module:function" in this folder."""
    top = _Parser(
        prog="nightcube",
        description="A distributed risk batch for barrier and lookback options.",
        epilog=_EXIT_CODES,
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, handler: str, summary: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        command.set_defaults(handler=handler)
        return command

    _add_job_commands(add_command)
    _add_contract_commands(add_command)
    _add_cube_commands(add_command)
    return top


def _add_job_commands(command: _AddCommand) -> None:
    demo = command("demo", "jobs:demo", "write a made-up example job and run it")
    demo.add_argument(
        "folder",
        nargs="?",
        default="demo",
        metavar="DIR",
        help="where to write it (demo); files already there are kept",
    )
    _run_flags(demo)

    for name, summary in (
        ("run", "price a job's book under its scenarios"),
        ("stress", "run a job's stresses without its grid"),
    ):
        run = command(name, "jobs:run", summary)
        _job_flags(run)
        run.add_argument("--out", metavar="PATH_OR_URL", help="the cube: a folder, or s3://bucket/name.zarr")
        run.add_argument(
            "--reuse", metavar="CUBE", help="price only the trades whose inputs differ from this cube's"
        )
        _run_flags(run)

    check = command("check", "jobs:check", "read and check a job without pricing it")
    _job_flags(check)
    check.add_argument("--workers", type=int, metavar="N", help="estimate the time on so many local workers")

    _nightly_flags(command("nightly", "jobs:nightly", "run a job every night, as a Prefect deployment"))

    validate = command(
        "validate", "validate:validate", "price a sample of a job's book with every engine, and compare"
    )
    _job_flags(validate)
    validate.add_argument("--sample", type=int, default=30, metavar="N", help="trades, across all kinds (30)")
    validate.add_argument(
        "--trade", action="append", metavar="ID", help="this trade instead; may be repeated"
    )
    _file_flags(validate, "also write every comparison")


def _add_contract_commands(command: _AddCommand) -> None:
    price = command("price", "contract:price", "price one contract, with its Greeks")
    _contract_flags(price)
    price.add_argument("--quantity", metavar="X", help="adds the position's value; measures stay per unit")
    for name in NAME_FLAGS:
        price.add_argument(*_spellings(name), dest=name, metavar="NAME", help="repeated in the output")

    hedge = command("hedge", "hedge:hedge", "simulate delta-hedging a short position in one contract")
    _contract_flags(hedge)
    hedge.add_argument(
        "--rebalances", default="4,16,64,256", metavar="N,N", help="how often, over its life (%(default)s)"
    )


def _add_cube_commands(command: _AddCommand) -> None:
    show = command("show", "cubes:show", "a cube's status and headline risk")
    show.add_argument("cube")
    show.add_argument("--json", action="store_true")
    _by_flag(show)

    verify = command("verify", "cubes:verify", "check that every chunk of a cube is there and intact")
    verify.add_argument("cube")

    report = command("report", "cubes:report", "write a cube's HTML report again")
    report.add_argument("cube")
    report.add_argument("--out", metavar="FILE", help="in place of the page beside the cube")
    report.add_argument(
        "--previous", metavar="CUBE", help="an earlier day's, in place of the one that its run used"
    )

    _export_flags(command("export", "cubes:export", "write part of a cube to CSV, Parquet or xlsx"))

    explain = command("explain", "explain:explain", "split the P&L between two cubes by cause")
    explain.add_argument("old")
    explain.add_argument("new")
    explain.add_argument("--json", action="store_true")
    _file_flags(explain, "also write each trade's steps")

    backtest = command("backtest", "backtest:backtest", "set each day's VaR beside the next day's P&L")
    backtest.add_argument("cubes", nargs="+", metavar="CUBE", help="one a day, in any order")
    backtest.add_argument("--confidence", metavar="X", help="of the VaR (99%%, or else the highest)")
    backtest.add_argument("--json", action="store_true")
    _file_flags(backtest, "also write each day")

    what_if = command("what-if", "what_if:what_if", "show what proposed trades would add to a cube's risk")
    what_if.add_argument("cube")
    what_if.add_argument("--book", required=True, metavar="FILE", help="the proposed trades")
    what_if.add_argument("--json", action="store_true")


def _file_flags(command: argparse.ArgumentParser, summary: str) -> None:
    command.add_argument("--out", "-o", metavar="FILE", help=f"{summary}: .csv, .parquet or .xlsx")
    command.add_argument("--overwrite", action="store_true", help="replace that file")


def _by_flag(command: argparse.ArgumentParser) -> None:
    summary = "totals by a label or another text column, such as counterparty; may be repeated"
    command.add_argument("--by", action="append", metavar="COLUMN", help=summary)


def _export_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("cube")
    _file_flags(command, "in place of CSV on standard output")
    command.add_argument("--group", choices=_GROUPS, help="which results (grid)")
    command.add_argument("--totals", action="store_true", help="by book and underlying, not by trade")
    _by_flag(command)
    command.add_argument("--measures", action="append", metavar="A,B", help="only these")
    for name in SELECTORS:
        command.add_argument(
            f"--{name.replace('_', '-')}", action="append", metavar="X", help="only this; may be repeated"
        )
    command.add_argument(
        "--where", action="append", metavar="COLUMN=VALUE", help="the same, for a label or any other column"
    )


class _Version(argparse.Action):
    """Unlike argparse's own action, this looks the version up only if it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"nightcube {version('nightcube')}")
        parser.exit()


def _job_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("job", help="the job file (TOML)")
    command.add_argument("--as-of", metavar="DATE", help="in place of the job's")
    command.add_argument("--book", metavar="FILE", help="in place of the job's")
    command.add_argument("--market", metavar="FILE", help="in place of the job's")
    command.add_argument("--engine", metavar="NAME", help=f"for every trade: {_ENGINES}")
    command.add_argument("--strict", action="store_true", help="treat any rejected row as unusable input")


def _nightly_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("job", help="the job file (TOML)")
    command.add_argument("--cron", default="0 22 * * 1-5", help="when to start (%(default)s)")
    command.add_argument("--timezone", default="UTC", metavar="ZONE", help="of the schedule and as_of (UTC)")
    command.add_argument(
        "--previous-day", action="store_true", help="for a start after midnight: as_of is the weekday before"
    )
    command.add_argument("--name", help="of the deployment (the job file's)")
    command.add_argument("--out", metavar="PATH_OR_URL", help="in place of the job's, with {as_of} in it")
    command.add_argument("--retries", type=int, default=3, metavar="N", help="each resumes the cube (3)")
    command.add_argument("--retry-delay", type=float, default=300, metavar="SECONDS", help="(300)")
    _cluster_flags(command)


def _cluster_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--workers", type=int, metavar="N", help="local worker processes (one a core)")
    command.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")
    command.add_argument("--device", choices=_DEVICES, default="auto", help="for Monte Carlo (auto)")


def _run_flags(command: argparse.ArgumentParser) -> None:
    _cluster_flags(command)
    command.add_argument("--overwrite", action="store_true", help="replace a cube made from other inputs")
    command.add_argument(
        "--no-prefect", action="store_true", help="the same run, unrecorded and quicker to start"
    )


def _spellings(name: str) -> list[str]:
    """A term's flag, as `--barrier-type` and as the book's column is spelt, `--barrier_type`."""
    return list(dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"]))


def _contract_flags(command: argparse.ArgumentParser) -> None:
    """Add a flag for each of a contract's terms, and those for its market and its engine."""
    for name, field in FIELDS.items():
        how: dict[str, Any] = {"metavar": "X", "required": name in _REQUIRED}
        if field.kind is Kind.FLAG:
            how = {"metavar": "YES_OR_NO", "nargs": "?", "const": "yes"}
        command.add_argument(*_spellings(name), dest=name, help=field.help.replace("%", "%%"), **how)
    for name, summary in MARKET_FLAGS.items():
        command.add_argument(
            *_spellings(name), dest=name, required=name in _REQUIRED, help=summary, metavar="X"
        )
    command.add_argument(
        "--dividends",
        action="append",
        metavar="DATE=AMOUNT",
        help="a cash dividend, by its ex-date; may be repeated",
    )
    command.add_argument("--as-of", "--as_of", metavar="DATE", help="today")
    command.add_argument("--engine", default="auto", metavar="NAME", help=_ENGINES)
    command.add_argument("--paths", type=int, metavar="N")
    command.add_argument("--seed", type=int, metavar="N")
    command.add_argument("--device", choices=_DEVICES, default="auto")
    command.add_argument("--json", action="store_true")
