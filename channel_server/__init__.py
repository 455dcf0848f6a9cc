"""The physical world and the clock: it draws the fading and scores what was really sent."""
