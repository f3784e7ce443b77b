"""The statistics: what each measures, its parts and their degrees of freedom."""
