"""`python -m ces_sim` is the `ces-sim` command."""

from ces_sim.cli import main

if __name__ == "__main__":
    main()
