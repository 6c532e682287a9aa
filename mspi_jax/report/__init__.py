"""The self-contained HTML page that goes to a reviewer."""
