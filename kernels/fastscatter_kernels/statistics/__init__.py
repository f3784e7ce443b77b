"""Statistics from the groups' sums, and their null laws."""
