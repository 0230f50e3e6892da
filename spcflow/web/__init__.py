"""The dashboard, its JSON API, and the HTML report."""
