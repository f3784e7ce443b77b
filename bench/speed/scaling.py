"""A plot of the rank test's time against n."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

import fastscatter as fs

from .stages import best_time, rank_test
from .workload import two_groups


def plot_scaling(path: Path) -> None:
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    ax = figure.subplots()
    for k, colour in ((3, "C0"), (10, "C1"), (50, "C2")):
        sizes = [n for n in (300, 1000, 10**4, 10**5, 10**6, 10**7) if n * k <= 10**8]
        ours = [best_time(partial(rank_test, *two_groups(n, k)), 7) for n in sizes]
        ax.loglog(sizes, ours, "o-", color=colour, label=f"k = {k}")
        sizes = sizes[:-1]
        theirs = [best_time(partial(fs.reference.rank_test, *two_groups(n, k)), 2) for n in sizes]
        ax.loglog(sizes, theirs, ":", color=colour, label=f"k = {k}, fs.reference")
    ax.set(xlabel="Rows, n", ylabel="Seconds")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    figure.savefig(path, dpi=110)
