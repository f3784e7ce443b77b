"""From arrays, frames and labels to checked groups of rows."""
