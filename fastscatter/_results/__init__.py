"""The result types, and their text, HTML and JSON."""
