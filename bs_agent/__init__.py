"""One base station: it owns its cell's allocation and learns of other cells by messages only."""
