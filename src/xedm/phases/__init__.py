"""Block fits, unwrapping and the comagnetometer phase."""
