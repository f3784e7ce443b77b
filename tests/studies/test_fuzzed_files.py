"""A slice of ``python -m bench.fuzz_files``."""

from collections import Counter

from bench import fuzz_files


def test_each_damaged_file_gets_an_answer_or_a_message(tmp_path):
    outcomes = Counter(fuzz_files.outcome(seed, tmp_path) for seed in range(150))
    assert outcomes.keys() == {"answer", "message"}
