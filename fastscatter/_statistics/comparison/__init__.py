"""What `compare` measures: features of blocks, and the parts that look at their differences."""
