"""Files: stills and video to and from planes, and the files that options name."""
