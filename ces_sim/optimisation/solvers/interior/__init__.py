"""An interior-point method for long blocks. Its time grows in proportion to a block's length.

Importing any module but `structure` loads numba, so `long_blocks` does so only when it solves.
"""
