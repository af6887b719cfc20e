"""What a weight is: units, layers and totals."""
