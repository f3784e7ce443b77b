"""The command ``fastscatter compare``."""

from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import fastscatter as fs

from . import _figure
from ._messages import CommandError, in_flags, warnings_as_lines
from ._shared import given, print_json, request_of, shows_progress

if TYPE_CHECKING:
    from ._design import DesignedTable
    from ._reader import Request

_OPTIONS = ("hypothesis", "serial", "n_resamples", "rng", "workers")


def run_compare(args: Namespace) -> None:
    from ._design import read_designed_table

    if args.adjust and not args.pairwise:
        raise CommandError("--adjust applies only with --pairwise.")
    request = replace(request_of(args), in_passes=not args.rows)
    if args.plot is not None:
        _figure.check_target(args.plot, args.files)
    data = read_designed_table(args.files, request, args.strata or [], args.covariates or [])
    with warnings_as_lines(args.quiet, data.table):
        try:
            _compare_table(args, data, request)
        except fs.InputError as error:
            raise CommandError(in_flags(error, data.table)) from None


def _compare_table(args: Namespace, data: "DesignedTable", request: "Request") -> None:
    from . import _row_scores

    table = data.table
    cells, columns = table.arguments(request)
    options: dict[str, Any] = given(args, *_OPTIONS) | {
        "groups": table.as_stored(table.group_columns) or table.group,
        "columns": columns,
        "clusters": table.clusters and table.as_stored([table.clusters])[0],
        "strata": table.as_stored(data.strata) or None,
        "covariates": table.as_stored(data.covariates) or None,
        "nan_policy": args.nan_policy,
        "progress": shows_progress(args),
    }
    result = fs.compare(cells, **options)
    result = replace(result, labels=_as_text(result.labels))
    texts: list[object] = [result]
    content: dict[str, Any] = result.to_dict()
    if args.pairwise:
        pairs = fs.pairwise_test(cells, test=fs.compare, **options, **given(args, "adjust"))
        pairs = replace(pairs, labels=result.labels, pairs=tuple(map(_as_text, pairs.pairs)))
        texts.append(pairs)
        content["pairwise"] = pairs.to_dict()
    if args.rows:
        rows = _row_scores.highest(result, data, args.rows)
        texts.append(_row_scores.as_text(rows))
        content["rows"] = [row._asdict() for row in rows]

    if args.json:
        print_json(content)
    else:
        print(*texts, sep="\n\n")
    # Last, so that a plot that cannot be drawn does not cost the result.
    if args.plot is not None:
        _figure.save(args.plot, lambda: fs.plot.comparison(result))


def _as_text(labels: tuple[Any, ...]) -> Any:
    """Those of large folders come in their own types, and are crossed as tuples."""
    return tuple(":".join(map(str, each)) if type(each) is tuple else str(each) for each in labels)
