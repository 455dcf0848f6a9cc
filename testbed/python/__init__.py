"""What `intercell` offers to Python: calls, and the objects that they return."""
