"""Each command from end to end, as a public function and its result."""
