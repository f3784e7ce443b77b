"""Getting back the objects that Dask turns into text when it makes a frame.

Under its default `dataframe.convert-string`, True becomes "True", and a vector its printed form.
"""

from typing import Any

# These give the same rows without the conversion.
_STEPS_THAT_IGNORE_VALUES = ("Projection", "Repartition")


def with_objects(x: Any) -> Any:
    """A Dask frame or series as its source holds it, unless a step has worked on the text."""
    restored = _unconverted(x.expr)
    return x if restored is None else type(x)(restored)


def _unconverted(expression: Any) -> Any:
    step = type(expression).__name__
    if step == "ArrowStringConversion":
        return expression.frame if _has_objects(expression.frame) else None
    if step == "FromPandas":
        plain = expression.substitute_parameters({"pyarrow_strings_enabled": False})
        return plain if _has_objects(plain) else None
    if step in _STEPS_THAT_IGNORE_VALUES and (source := _unconverted(expression.frame)) is not None:
        return expression.substitute_parameters({"frame": source})
    return None


def _has_objects(expression: Any) -> bool:
    meta = expression._meta
    return any(dtype == "object" for dtype in (meta.dtypes if meta.ndim == 2 else [meta.dtype]))
