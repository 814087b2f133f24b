"""Estimators of the EDM in one sub-run, with their stability checks and bounds."""
