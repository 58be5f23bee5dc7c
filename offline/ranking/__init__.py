"""The network without its sockets, and the summaries of its estimates."""
