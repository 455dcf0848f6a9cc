"""What runs a scheme at a station or at the coordinator, on either engine."""
