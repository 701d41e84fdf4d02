"""The formats that are decoded whole. Each module has `describe`, `decode` and `encode`."""
