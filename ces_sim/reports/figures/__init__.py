"""Every figure, defined once as Plotly's plain JSON, for the report, the dashboard and Python."""
