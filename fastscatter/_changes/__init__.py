"""The steps of `change_points`: level the series, cut it, scan it, and refine what is found."""
