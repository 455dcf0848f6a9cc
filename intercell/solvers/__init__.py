"""Pure NumPy optimizers. Gains are normalized so that nothing depends on their unit."""
