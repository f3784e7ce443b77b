"""The steps of `Monitor`: fit a reference once, test each window, and keep it all in a file."""
