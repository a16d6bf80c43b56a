"""Arrays with axes and levels: stored samples to floats and back. The modules know no file and no solver."""
