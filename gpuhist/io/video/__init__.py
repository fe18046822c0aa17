"""Video, through PyAV: a source gives frames and packets, and a sink takes them."""
