"""A text file or a workbook to rows of cells. Internal."""
