"""What nodes and access points send each other. It works on bytes only."""
