"""The command ``fastscatter compare``."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import fastscatter as fs

from . import _figure
from ._messages import CommandError, UsageError, in_flags, warnings_as_lines
from ._shared import given, print_json, request_of, shows_progress

if TYPE_CHECKING:
    from ._design import DesignedTable
    from ._reader import Request

_OPTIONS = ("hypothesis", "serial", "tolerance", "n_resamples", "rng", "workers")
_STATUSES = {"differs": 3, "undecided": 4}  # in order: one segment that differs fails the gate


def run_compare(args: Namespace) -> int:
    from ._design import designed_table
    from ._reader import read_table

    if args.adjust and not (args.pairwise or args.by):
        raise CommandError("--adjust applies only with --pairwise or --by.")
    if args.by and (args.pairwise or args.rows):
        flag = "--pairwise" if args.pairwise else "--rows"
        raise UsageError(f"{flag} is for one comparison, so it cannot go with --by.")
    request = replace(request_of(args), in_passes=not args.rows)
    if args.plot is not None:
        _figure.check_target(args.plot, args.files)
    entries = {"--strata": args.strata, "--covariates": args.covariates, "--by": args.by}
    data = designed_table(partial(read_table, args.files), request, entries)
    with warnings_as_lines(args.quiet, data.table):
        try:
            verdicts = (_compare_segments if args.by else _compare_table)(args, data, request)
        except fs.InputError as error:
            raise CommandError(in_flags(error, data.table)) from None
    return next((status for verdict, status in _STATUSES.items() if verdict in verdicts), 0)


def _arguments(args: Namespace, data: "DesignedTable", request: "Request") -> tuple[Any, dict]:
    table = data.table
    cells, columns = table.arguments(request)
    return cells, given(args, *_OPTIONS) | {
        "groups": table.as_stored(table.group_columns) or table.group,
        "columns": columns,
        "clusters": table.clusters and table.as_stored([table.clusters])[0],
        "strata": data.argument("--strata"),
        "covariates": data.argument("--covariates"),
        "nan_policy": args.nan_policy,
        "progress": shows_progress(args),
    }


def _compare_segments(args: Namespace, data: "DesignedTable", request: "Request") -> list[Any]:
    cells, options = _arguments(args, data, request)
    table = fs.compare_by(cells, by=data.argument("--by"), **options, **given(args, "adjust"))
    if args.json:
        print_json(table.to_dict(), args)
    else:
        print(table)
    if table.verdict is None and len(table.untested) == len(table):
        raise CommandError("no segment could be tested.")
    if args.plot is not None:
        _figure.save(args.plot, lambda: fs.plot.segments(table))
    return [] if table.verdict is None else table.verdict.tolist()


def _compare_table(args: Namespace, data: "DesignedTable", request: "Request") -> list[Any]:
    from . import _row_scores

    cells, options = _arguments(args, data, request)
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
        print_json(content, args)
    else:
        print(*texts, sep="\n\n")
    # Last, so that a plot that cannot be drawn does not cost the result.
    if args.plot is not None:
        _figure.save(args.plot, lambda: fs.plot.comparison(result))
    return [result.verdict]


def _as_text(labels: tuple[Any, ...]) -> Any:
    """Those of large folders come in their own types, and are crossed as tuples."""
    return tuple(":".join(map(str, each)) if type(each) is tuple else str(each) for each in labels)
