"""What an access point publishes, and the programs that receive it."""
