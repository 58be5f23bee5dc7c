"""Signal processing, one method to a file. It works on arrays only."""
