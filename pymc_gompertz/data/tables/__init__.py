"""From a file or a DataFrame to counts on a grid. Internal."""
