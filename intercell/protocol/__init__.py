"""Messages, their encoding and counting, and the emulated backhaul. No I/O."""
