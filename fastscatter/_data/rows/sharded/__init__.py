"""Rows that stay on Dask's workers, or in files. Imported only when such input is seen.

`partitions` opens the user's collections, `pairing` keeps labels with their rows, and `loading`
turns partitions into `shards`. `rows` runs the passes of a fit over those, and `ranks` and
`selection` order the distances. All of it is `tasks` for a scheduler: Dask's, which keeps the
shards on its workers, or that of files, which reads them again in each pass. No task changes its
inputs, so any of them can run again.
"""

from .loading import load_groups, load_sample

__all__ = ["load_groups", "load_sample"]
