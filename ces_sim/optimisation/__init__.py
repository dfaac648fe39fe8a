"""The battery's LP: its formulation, its solvers, its decomposition by blocks, and the dispatch."""
