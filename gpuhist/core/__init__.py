"""From any input to grey planes, and back."""
