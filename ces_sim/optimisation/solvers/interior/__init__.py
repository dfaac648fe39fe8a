"""An interior-point method for long blocks. Its time grows in proportion to a block's length.

Importing `layout`, `factors` or `steps` loads numba, so other packages import them only when they solve.
"""
