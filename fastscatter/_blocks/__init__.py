"""From a design to blocks of rows, and from blocks to their features."""
