"""Every chart, defined once as a Plotly figure in plain JSON, for the report, the dashboard and Python."""
