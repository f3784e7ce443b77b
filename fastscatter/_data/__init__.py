"""The user's data: read, checked, and passed over wherever the rows live."""
