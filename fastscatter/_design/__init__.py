"""From the design of a study to blocks in strata. Nothing here knows of a statistic."""
