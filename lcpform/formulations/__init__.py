"""The LCP as an optimisation model: a builder a file, the solvers behind them, and export."""
