"""From the paths and arrays that a user gives to recordings with named channels."""
