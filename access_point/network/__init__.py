"""The access point's side of the nodes: sockets, keys, members, and lining their frames up."""
