"""How often the warning for nearly dependent columns comes: ``python -m bench.dependence``.

It needs scikit-learn, for real measurements.
"""

import warnings

import numpy as np

import fastscatter as fs
from bench.markdown import header, row
from tests.generators import shares


def landmarks(rng: np.random.Generator, points: int = 5, noise: float = 0.03) -> list:
    """Procrustes coordinates of two groups with different mean shapes, and equal noise."""
    circle = np.exp(2j * np.pi * np.arange(points) / points)
    means = circle + 0.15 * (rng.normal(size=(2, 1, points, 2)) @ [1, 1j])
    z = means + noise * (rng.normal(size=(2, 40, points, 2)) @ [1, 1j])
    z -= z.mean(axis=2, keepdims=True)
    z /= np.linalg.norm(z, axis=2, keepdims=True)
    z *= np.exp(-1j * np.angle(z @ z.mean(axis=(0, 1)).conj()))[..., None]
    return list(np.stack([z.real, z.imag], axis=3).reshape(2, 40, -1))


def rates(make, samples: int) -> list[float]:
    """The shares that are warned, rejected at 5%, and rejected once the advice is followed."""
    rng, outcomes = np.random.default_rng(0), np.zeros((samples, 3))
    for outcome in outcomes:
        groups = make(rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            outcome[1:] = fs.pseudo_gaussian_test(*groups).pvalue <= 0.05
            for warning in [w.message for w in caught if "nearly constant" in str(w.message)]:
                after = fs.pseudo_gaussian_test(*groups, **warning.remedies[0].options)
                outcome[0], outcome[2] = 1, after.pvalue <= 0.05
    return outcomes.mean(axis=0).tolist()


def main() -> None:
    from sklearn import datasets

    print(header("Data", "Warned", "Rejected", "Rejected after the advice"))
    print(row("5 shares, to 1 and to 2 decimals", *rates(shares, 500)))
    print(row("5 shares, to 0 and to 1 decimal", *rates(lambda rng: shares(rng, (0, 1)), 500)))
    print(row("5 landmarks", *rates(landmarks, 500)))
    print(row("12 landmarks", *rates(lambda rng: landmarks(rng, 12), 500)))
    for name in ("breast_cancer", "wine"):
        x, labels = getattr(datasets, f"load_{name}")(return_X_y=True)

        def some_columns(rng: np.random.Generator, x=x, labels=labels) -> list:
            chosen = rng.permutation(x.shape[1])[: rng.integers(2, x.shape[1] + 1)]
            return [x[labels == label][:, chosen] for label in np.unique(labels)]

        print(row(f"Random columns of {name}", rates(some_columns, 500)[0], "", ""))


if __name__ == "__main__":
    main()
