"""ZeroMQ sockets, their security, and a node's process on them. Only this imports zmq."""
