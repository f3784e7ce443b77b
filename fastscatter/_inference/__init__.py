"""From features to p-values: draws, tail curves, tiers, pooled cuts and the refit."""
