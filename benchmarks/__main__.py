import importlib
import os
import platform
import sys

PARTS = (
    "closed_form",
    "monte_carlo",
    "pde",
    "smile",
    "smile_quantlib",
    "hard_markets",
    "term_sheets",
    "morning",
    "costs",
    "pipeline",
    "ore",
    "scaling",
    "large_cluster",
    "start_up",
    "ptx",
    "gpu",
)


def main() -> None:
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    from llvmlite.binding import get_host_cpu_name

    print(f"{get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for part in sys.argv[1:] or PARTS:
        if part not in PARTS:
            sys.exit(f"no benchmark {part!r}; there are {', '.join(PARTS)}")
        module = importlib.import_module(f"benchmarks.{part}")
        print(f"\n{module.__doc__}")
        module.main()


if __name__ == "__main__":
    main()
