"""What schemes and assessors report: indices, trends and the change over three generations."""
