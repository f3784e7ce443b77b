"""Rows that stay on Dask's workers. Imported only when a Dask collection is seen.

`partitions` opens the user's collections, `pairing` keeps labels with their rows, and `loading`
turns partitions into the `shards` that workers keep. `rows` runs the passes of a fit over those,
`ranks` and `selection` order the distances, and `graph` hands all tasks to Dask. No task changes
its inputs, so Dask can run any of them again when a worker is lost.
"""

from .loading import load_groups, load_sample

__all__ = ["load_groups", "load_sample"]
