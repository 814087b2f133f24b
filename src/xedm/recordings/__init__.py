"""Raw files of any format to calibrated channels."""
