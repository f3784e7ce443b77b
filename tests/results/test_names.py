"""Users' names stay distinct and legible in summaries, messages and plots."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fastscatter as fs

X = np.random.default_rng(0).normal(size=(60, 2))
QUESTION = "How far do you agree with each of these statements about your work? "
ALIKE = {
    "at the end": [f"{QUESTION}Pay", f"{QUESTION}Hours"],
    "in the middle": [f"{QUESTION}Pay. {QUESTION}", f"{QUESTION}Hours. {QUESTION}"],
}


def table(columns, labels):
    return pd.DataFrame(X, columns=columns).assign(g=labels * 30)


def plotted(frame):
    plt.switch_backend("agg")
    fs.plot.ellipses(frame, groups="g")
    ax = plt.gcf().axes[0]
    texts = [ax.get_xlabel(), ax.get_ylabel(), *(t.get_text() for t in ax.get_legend().texts)]
    plt.close()
    return texts


@pytest.mark.parametrize("where", ALIKE)
def test_long_names_show_where_they_differ(where):
    frame = table(ALIKE[where], ["a", "b"])
    with pytest.raises(ValueError) as refusal:
        fs.box_m_test(frame, groups="absent")
    summary = fs.box_m_test(frame, groups="g")
    for text in (str(refusal.value), str(summary), summary._repr_html_(), " ".join(plotted(frame))):
        assert "Pay" in text and "Hours" in text


@pytest.mark.parametrize("name", ["10\xa0mg", "a\u3000b", "a\u200cb"])
def test_ordinary_spaces_and_joiners_are_no_escapes(name):
    frame = table([name, "y"], [name, "b"])
    with pytest.raises(ValueError) as refusal:
        fs.box_m_test(frame, groups="absent")
    assert name in str(refusal.value)
    assert "\\" not in str(fs.box_m_test(frame, groups="g")) + "".join(plotted(frame))


def test_names_that_differ_in_a_space_alone_keep_their_escapes():
    frame = table(["10 mg", "10\xa0mg"], ["a", "b"])
    assert r"10 mg, 10\xa0mg" in str(fs.box_m_test(frame, groups="g"))
    assert plotted(frame)[:2] == ["10 mg", r"10\xa0mg"]


def test_a_notebook_reads_no_name_as_mathematics():
    names = [r"\(x\) \[y\]", r"\begin{a}$z$\end{a}"]
    page = fs.box_m_test(table(names, ["a", "b"]), groups="g")._repr_html_()
    pieces = re.split(r"<[^>]*>", page)
    assert all(name in "".join(pieces) for name in names)
    assert not any(re.search(r"[\\$].", piece) for piece in pieces)
