"""What is remembered between frames: scenes, flashes, fades and black bars, and the averages that follow them."""
