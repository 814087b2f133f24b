"""Synthetic recordings and phases, and the studies made on them."""
