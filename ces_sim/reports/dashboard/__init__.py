"""The live dashboard. Each browser `Tab` has a `LiveRun`, whose `worker` process sends a snapshot of each
day. `board` turns a snapshot into figures, and `page` shows them beside the `settings`, with Solara."""
