"""What a node listens to: files, pipes and sound cards, and the choice of a channel."""
