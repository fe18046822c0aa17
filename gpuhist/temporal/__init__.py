"""What a pipeline knows of a video beyond the frame in hand: its scenes, its fades and its black bars."""
