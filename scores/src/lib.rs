//! Score files, as people save them, read into a score graph.
