"""The text, HTML and JSON that results share."""
