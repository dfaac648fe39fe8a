"""A sweep's report. Its `answer` is the main findings in sentences."""
