"""How the command line spells a message of several remedies."""

import fastscatter as fs
from fastscatter._util.errors import Remedy
from fastscatter.cli._messages import in_flags


def test_remedies_become_flags_and_other_text_stays():
    other, more = Remedy("pseudo_gaussian_test", kurtosis="separate"), Remedy(n_resamples=99)
    assert in_flags(fs.InputError("Use ", other, " or ", more, ". Not tol=1.")) == (
        "Use --test pseudo-gaussian --kurtosis separate or --n-resamples 99. Not tol=1."
    )
