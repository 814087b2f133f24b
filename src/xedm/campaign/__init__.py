"""Sub-run results to the average, the systematic budget and the limit."""
