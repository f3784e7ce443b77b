"""The command ``fastscatter compare``."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any

import fastscatter as fs

from . import _figure
from ._messages import CommandError, in_flags, warnings_as_lines
from ._shared import given, print_json, request_of, shows_progress

if TYPE_CHECKING:
    from ._design import DesignedTable

_OPTIONS = ("hypothesis", "serial", "n_resamples", "rng", "workers")


def run_compare(args: Namespace) -> None:
    from ._design import read_designed_table

    if args.adjust and not args.pairwise:
        raise CommandError("--adjust applies only with --pairwise.")
    request = request_of(args)
    if args.plot is not None:
        _figure.check_target(args.plot, args.files)
    data = read_designed_table(args.files, request, args.strata or [], args.covariates or [])
    with warnings_as_lines(args.quiet, data.table):
        try:
            _compare_table(args, data)
        except fs.InputError as error:
            raise CommandError(in_flags(error, data.table)) from None


def _compare_table(args: Namespace, data: "DesignedTable") -> None:
    from . import _row_scores

    table = data.table
    options: dict[str, Any] = given(args, *_OPTIONS) | {
        "groups": table.group,
        # The library questions columns only where the user has not named them.
        "columns": table.columns if args.columns else None,
        "clusters": table.clusters,
        "strata": data.strata or None,
        "covariates": data.covariates or None,
        "nan_policy": args.nan_policy,
        "progress": shows_progress(args),
    }
    result = fs.compare(table.cells, **options)
    texts: list[object] = [result]
    content: dict[str, Any] = result.to_dict()
    if args.pairwise:
        pairs = fs.pairwise_test(table.cells, test=fs.compare, **options, **given(args, "adjust"))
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
