"""ZeroMQ sockets and their security: the only code that imports zmq."""
