//! The messages of agentd, and its node as a state machine without I/O.
