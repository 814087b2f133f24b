"""The HTML report, publication figures and tables."""
