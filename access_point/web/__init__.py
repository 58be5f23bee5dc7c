"""The dashboard, the metrics, and the route for claims."""
