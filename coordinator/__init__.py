"""The coordinator: it knows only what the stations report."""
