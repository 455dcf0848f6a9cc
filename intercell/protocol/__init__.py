"""Every layout on the air side, between the channel server and the nodes."""
