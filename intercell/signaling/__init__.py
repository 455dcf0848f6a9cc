"""Rounds, links, the codec, the counter and the emulated backhaul. No I/O."""
