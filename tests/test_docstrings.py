"""The reference is made from the docstrings, so each public name needs a complete one."""

import dataclasses
import inspect
import pydoc
import re
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import fastscatter as fs

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (fs, fs.plot, fs.reference)
    for name in module.__all__
    if callable(getattr(module, name))
}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
CLASSES = [name for name, thing in PUBLIC.items() if inspect.isclass(thing)]

# numpydoc's codes: known sections in their order, a summary, and every parameter described.
FORM = {"GL06", "GL07", "GL08", "SS01", "SS03", "SS06", "PR01", "PR02", "PR07", "PR10"}
RETURNS_AND_SEE_ALSO = {"RT01", "RT03", "SA01", "SA04"}


def faults(name, codes):
    return [message for code, message in validate(name)["errors"] if code in codes]


def sections(name):
    return NumpyDocString(inspect.getdoc(PUBLIC[name]))


def test_the_reference_lists_every_public_name():
    text = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^   ([\w.]+)$", text, re.MULTILINE)
    assert sorted(f"fastscatter.{name}" for name in listed) == sorted(PUBLIC)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_every_section(name):
    assert faults(name, FORM | RETURNS_AND_SEE_ALSO) == []
    assert sections(name)["Returns"]
    assert re.match(r"\.\. \[1\] .*\b(19|20)\d\d\b", " ".join(sections(name)["References"]))


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_see_also_leads_to_public_names(name):
    module = name.rpartition(".")[0]
    targets = [target for entries, _ in sections(name)["See Also"] for target, _ in entries]
    lost = [
        target
        for target in targets
        if not (pydoc.locate(f"{module}.{target}") or pydoc.locate(target))
    ]
    assert lost == []


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_fields_and_methods(name):
    thing = PUBLIC[name]
    assert faults(name, {"GL06", "GL07", "GL08", "SS01"}) == []
    fields = getattr(thing, "_fields", ())
    if dataclasses.is_dataclass(thing):
        fields = [field.name for field in dataclasses.fields(thing)]
    elif "__init__" in vars(thing):
        fields = list(inspect.signature(thing).parameters)
    with_bases = [sections(base) for base in CLASSES if issubclass(thing, PUBLIC[base])]
    entries = [entry for doc in with_bases for entry in doc["Attributes"] + doc["Parameters"]]
    described = {word for entry in entries for word in entry.name.split(", ")}
    assert {field for field in fields if not field.startswith("_")} - described == set()

    for member, value in vars(thing).items():
        is_method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
        if member.startswith("_"):
            continue
        if is_method:
            assert inspect.getdoc(getattr(thing, member)), member
        elif isinstance(value, property):
            assert value.__doc__ or member in described, member
