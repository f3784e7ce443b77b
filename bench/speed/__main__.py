"""Time the package against its baselines: ``python -m bench.speed [TABLE ...]``.

With --page, run everything and write docs/performance.md. Run nothing else meanwhile.
"""

import argparse
import platform
import re
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info

from fastscatter._parallel.schedule import worker_count
from fastscatter_kernels.runtime.simd import LANES

from .ratios import TABLES, ratio_tables
from .scaling import plot_scaling
from .stages import stage_tables
from .startup import startup_table
from .workload import ROOT


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    packages = ("NumPy", "SciPy", "Numba", "statsmodels", "pyRiemann", "pingouin")
    blas = next(library for library in threadpool_info() if library["user_api"] == "blas")
    return (
        f"{worker_count(None)} cores of an {model[1] if model else platform.machine()} processor, "
        f"with {64 * LANES}-bit vectors and Python {platform.python_version()},\n"
        + ", ".join(f"{name} {version(name)}" for name in packages)
        + f",\nand {blas['internal_api']} on its {blas.get('architecture', 'default')} kernel"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"from {', '.join(TABLES)}; by default, rank")
    parser.add_argument("--turns", type=int, default=3, help="times that each side is measured")
    parser.add_argument("--page", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"unknown table {unknown.pop()!r}")
    tables = ratio_tables([*TABLES] if options.page else options.tables or ["rank"], options.turns)
    if options.page:
        tables |= stage_tables() | {"startup": startup_table()}
        plot_scaling(ROOT / "docs" / "img" / "scaling.png")
        template = Path(__file__).with_name("page.md.in").read_text(encoding="utf-8")
        page = template.format(machine=machine(), turns=options.turns, **tables)
        (ROOT / "docs" / "performance.md").write_text(page, encoding="utf-8")
    print(*tables.values(), sep="\n\n")


if __name__ == "__main__":
    main()
